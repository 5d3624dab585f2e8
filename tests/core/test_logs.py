import io
import json
import logging

import pytest

from apps.core.logs import JsonFormatter, redact

SECRET = "hunter2" * 6


@pytest.mark.parametrize(
    "text",
    [
        f"Cannot connect to redis://:{SECRET}@127.0.0.1/0",
        f"via http://me:p@{SECRET}@127.0.0.1:8080",
        f"GET /list?a=b&token={SECRET}",
        f"Authorization: Bearer {SECRET}",
        f"bad key og_{SECRET}",
        f"Internal Server Error: /invitations/{SECRET}/accept",
    ],
)
def test_secrets_are_hidden(text):
    assert "hunter2" not in redact(text)


def test_ids_and_addresses_stay():
    text = "Service Unavailable: /api/leases/0b7e0f6c-58c4-4b5e-9d53-3a3f0d5d3f11 via http://127.0.0.1:8080/"
    assert redact(text) == text


def test_a_request_is_one_line_with_the_id_that_its_reply_carries(api, caplog):
    handler = logging.StreamHandler(stream := io.StringIO())
    handler.setFormatter(JsonFormatter())
    caplog.set_level("INFO", "outgate.requests")
    logging.getLogger("outgate.requests").addHandler(handler)
    try:
        given, made = (api.get("/api/credits", HTTP_X_REQUEST_ID=text) for text in ("edge-1", "not an id"))
    finally:
        logging.getLogger("outgate.requests").removeHandler(handler)
    lines = [json.loads(line) for line in stream.getvalue().splitlines()]
    assert given["X-Request-ID"] == "edge-1"
    assert [(line["request_id"], line["status"]) for line in lines] == [
        ("edge-1", 200),
        (made["X-Request-ID"], 200),
    ]
    assert len(made["X-Request-ID"]) == 16
