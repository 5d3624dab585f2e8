"""Errors inside a 200, and streams that do not end as they should."""

import asyncio
import json

import anthropic
import openai
import pytest
from aiohttp import web

from tests.providers.building import CHAT, KEYS, add_account, answer_with, delta, events

BUSY = {"error": {"code": 429, "message": "Busy."}}
CREATED = {"type": "response.created", "response": {"id": "resp_1", "status": "in_progress"}}
NO_QUOTA = {"type": "error", "error": {"code": "insufficient_quota", "message": "Check your plan."}}


@pytest.fixture
def gateway(start_gateway, provider):
    add_account(provider)
    add_account(provider, KEYS[1])
    return start_gateway()


@pytest.mark.parametrize(
    ("path", "stream", "reply"),
    [
        ("chat/completions", False, lambda: web.json_response(BUSY)),
        ("chat/completions", True, lambda: events(": wait\n\n", delta(role="assistant", content=""), BUSY)),
        ("responses", True, lambda: events(CREATED, NO_QUOTA)),
    ],
)
def test_an_error_before_any_content_is_free_and_the_next_account_serves(
    gateway, upstream, path, stream, reply
):
    answer_with(upstream, reply, KEYS[0])
    served = gateway.http.post(f"/v1/{path}", json=CHAT | {"input": "hi", "stream": stream})
    assert (served.status_code, "said" in served.text, 'resp_1"' in served.text) == (200, True, False)
    failed, _ = gateway.log(2)
    assert (failed.status_code, failed.charge, failed.error.endswith("inside a 200")) == (429, 0, True)


def test_a_stream_that_ends_without_its_closing_event_is_an_error_in_both_sdks(gateway, upstream):
    endings = {
        "": "broke off",
        'data: {"choices": [{"del': "broke off",
        'error: {"message": "Out of memory."}\n\ndata: [DONE]\n\n': "Out of memory",
        f"data: {json.dumps(delta('error'))}\n\ndata: [DONE]\n\n": "stopped on an error",
        f"data: {json.dumps(BUSY)}\n\n": "Busy",
    }
    for ending, cause in endings.items():
        answer_with(upstream, lambda ending=ending: events(delta(content="Half"), ending))
        with pytest.raises(openai.APIError, match=cause):
            list(gateway.openai().chat.completions.create(stream=True, **CHAT))
        with pytest.raises(anthropic.APIError, match=cause):
            list(gateway.anthropic().messages.create(stream=True, max_tokens=9, **CHAT))
    assert [(row.status_code, row.is_estimate) for row in gateway.log(10)] == [(502, True)] * 10


def test_a_finish_reason_without_done_is_whole(gateway, upstream):
    answer_with(upstream, lambda: events(delta(content="All"), delta("stop")))
    assert len(list(gateway.openai().chat.completions.create(stream=True, **CHAT))) == 2
    assert gateway.log(1)[0].status_code == 200


def test_the_read_timeout_starts_again_with_each_event(start_gateway, provider, upstream, settings):
    settings.GATEWAY_READ_TIMEOUT = 1
    upstream.delay, upstream.pause_after = 0.1, 15
    add_account(provider)
    asked, chunks = CHAT | {"messages": [{"role": "user", "content": "word " * 20}]}, []
    with pytest.raises(openai.APIError, match="broke off"):
        chunks.extend(start_gateway().openai().chat.completions.create(stream=True, **asked))
    assert len(chunks) == 15


def test_opening_events_are_held_only_so_long(gateway, upstream, monkeypatch):
    monkeypatch.setattr("apps.providers.gateway.attempt.HOLD_SECONDS", 0.01)
    upstream.pause_after = upstream.cut_after = 1
    stream = gateway.openai().chat.completions.create(stream=True, **CHAT)
    assert next(stream).choices[0].delta.role == "assistant"
    upstream.resume()
    with pytest.raises(openai.APIError, match="broke off"):
        next(stream)
    assert [(row.status_code, row.charge) for row in gateway.log(1)] == [(502, 0)]


def test_a_client_that_leaves_at_the_finish_reason_pays_the_usage_that_follows(
    gateway, upstream, monkeypatch
):
    monkeypatch.setattr("apps.providers.gateway.attempt.USAGE_SECONDS", 60)
    usage = {"choices": [], "usage": {"prompt_tokens": 3, "completion_tokens": 8001}}

    async def think_aloud(request, call):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await response.prepare(request)
        await response.write(events(delta(content="Yes"), delta("stop")).body)
        await asyncio.sleep(0.3)
        await response.write(events(usage).body)
        return response

    upstream.script = think_aloud
    with gateway.openai().chat.completions.create(stream=True, **CHAT) as stream:
        assert [next(stream).choices[0].finish_reason for _ in range(2)] == [None, "stop"]
    (row,) = gateway.log(1)
    assert (row.status_code, row.output_tokens, row.is_estimate) == (200, 8001, False)
