import anthropic
import openai
import pytest

from apps.ops.lab import Lab
from apps.ops.lab.provider import LabProvider
from tests.support.peers import microsocks, tinyproxy
from tests.support.stack import Api
from tests.support.vendors import forget_vendor_variables
from tests.support.waiting import eventually

ASKED = {"model": "lab-1", "messages": [{"role": "user", "content": "one two three"}]}
SCHEMA = {"type": "object", "properties": {"text": {"type": "string"}}}
ANSWER = "You said: one two three"


def call_with_openai(client, upstream):
    assert [model.id for model in client.models.list()] == ["lab-1"]
    completions = client.chat.completions
    tools = [{"type": "function", "function": {"name": "note", "parameters": SCHEMA}}]
    assert completions.create(**ASKED).choices[0].message.content == ANSWER
    assert completions.create(tools=tools, **ASKED).choices[0].message.tool_calls[0].function.name == "note"
    with completions.stream(tools=tools, **ASKED) as stream:
        (call,) = stream.get_final_completion().choices[0].message.tool_calls
        assert call.function.arguments == '{"text": "one two three"}'

    # The provider sends no more until the client has the first word, so a buffering gateway would hang.
    upstream.pause_after = 2
    chunks = completions.create(stream=True, **ASKED)
    assert [next(chunks).choices[0].delta.content for _ in range(2)] == ["", "You"]
    upstream.resume()
    assert "".join(chunk.choices[0].delta.content or "" for chunk in chunks) == " said: one two three"


def call_with_anthropic(client):
    assert [model.id for model in client.models.list()] == ["lab-1"]
    asked, tools = ASKED | {"max_tokens": 100}, [{"name": "note", "input_schema": SCHEMA}]
    assert client.messages.create(**asked).content[0].text == ANSWER
    assert client.messages.create(tools=tools, **asked).stop_reason == "tool_use"
    with client.messages.stream(tools=tools, **asked) as stream:
        assert stream.get_final_message().content[0].input == {"text": "one two three"}
    with client.messages.stream(**asked) as stream:
        assert "".join(stream.text_stream) == ANSWER


@pytest.fixture(params=["lab", pytest.param("debian", marks=pytest.mark.peers)])
def proxy_urls(request):
    if request.param == "lab":
        with Lab() as lab:
            yield [lab.proxy("http").url, lab.proxy("socks5", username="me", password="secret").url]
    else:
        with tinyproxy("me", "secret") as one, microsocks() as other:
            yield [one.url, other.url]


def test_both_sdks_call_through_proxied_accounts_in_turn_and_are_charged(stack, lab, proxy_urls, monkeypatch):
    forget_vendor_variables(monkeypatch)
    keys = ["sk-openai-1", "sk-openai-2", "sk-anthropic-1", "sk-anthropic-2"]
    plain, secure = LabProvider(lab, keys[:2]), LabProvider(lab, keys[2:], tls=True)
    stack.env["OUTGATE_CA_FILE"] = lab.ca_file
    stack.serve()
    api = stack.api("someone@example.com", "--staff", "--credits", 100)
    api.post("/api/admin/proxies/import", json={"text": "\n".join(proxy_urls)}).raise_for_status()
    eventually(lambda: len(api.get("/api/admin/proxies?status=active").json()["results"]) == 2)

    for name, url in {"openai": plain.openai_url, "anthropic": secure.anthropic_url}.items():
        provider = {"id": name, "name": name, "base_url": url, "api_format": name, "auth_type": "api_key"}
        provider |= {"supported_models": ["lab-1"], "prices": {"*": {"input": 1000, "output": 5000}}}
        api.post("/api/admin/providers", json=provider).raise_for_status()
        for key in (f"sk-{name}-1", f"sk-{name}-2"):
            account = {"provider": name, "label": key[3:], "auth_data": {"api_key": key}, "egress": "pool"}
            api.post("/api/admin/provider-accounts", json=account).raise_for_status()
    # Once the relay knows this one, it knows everything before it.
    last = {"id": "last", "name": "Last", "base_url": plain.openai_url, "supported_models": ["lab-1"]}
    api.post("/api/admin/providers", json=last | {"aliases": {"marker": "lab-1"}}).raise_for_status()
    gateway = Api(f"http://{stack.env['OUTGATE_GATEWAY_BIND']}", api.key)
    eventually(lambda: gateway.get("/v1/models/marker").ok)
    api.delete("/api/admin/providers/last")
    eventually(lambda: not gateway.get("/v1/models/marker").ok)

    call_with_openai(openai.OpenAI(base_url=f"{gateway.base_url}/v1", api_key=api.key), plain)
    call_with_anthropic(anthropic.Anthropic(base_url=gateway.base_url, api_key=api.key))
    assert [call.key for call in plain.calls] == keys[:2] * 2
    assert [call.key for call in secure.calls] == keys[2:] * 2

    # Each call has 3 tokens in; a text has 5 out, and a tool call 4.
    eventually(lambda: api.get("/api/credits").json()["balance"] == 99.796)
    eventually(lambda: len(api.get("/api/provider-requests").json()["results"]) == 8)
    log = api.get("/api/admin/provider-requests").json()["results"]
    assert len({(row["account"], row["proxy"]) for row in log}) == 4
    assert len({row["proxy"] for row in log} - {None}) == 2
    page = stack.admin().get("/admin/providers/requestlog/").text
    assert (page.count(">0.028<"), page.count(">0.023<")) == (4, 4)
    assert not any(secret in page + stack.output for secret in [*keys, api.key, "one two three"])
