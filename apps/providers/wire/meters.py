"""Reading usage from a reply as it passes, and estimating what the provider did not get to report."""

import json
from dataclasses import replace
from typing import Any

from apps.providers.wire.errors import error_kind
from apps.providers.wire.events import as_object, data_of, json_object
from apps.providers.wire.usage import MAX_TOKENS, Usage, guess_input, guess_tokens

# Steps of a turn whose tokens Anthropic lists under `iterations` only, and leaves out of the totals.
UNSUMMED_STEPS = ("compaction", "advisor_message")


class Meter:
    """For one reply. A subclass knows one endpoint's events."""

    def __init__(self) -> None:
        self.error = ""
        self._reported: Usage | None = None
        self._is_final = False
        self._unreported_bytes = self._unreported_pieces = 0

    @property
    def is_complete(self) -> bool:
        """The provider has given its last figures."""
        return self._is_final and self._reported is not None

    def read_reply(self, body: bytes) -> None:
        self._unreported_bytes = len(body)
        self._report(json_object(body).get("usage"), is_final=True)

    def read_event(self, event: bytes) -> bool:
        """Returns whether the event carries usage and nothing else."""
        data = data_of(event)
        if data == b"[DONE]":
            self._is_final = not self._unreported_bytes
            return False
        message = json_object(data)
        if message.get("error") or message.get("type") == "error":
            self.error = error_kind(message) or "error"
        return self._read(message)

    def usage(self, request: bytes) -> Usage:
        if self._reported and self._is_final:
            return self._reported
        known = self._reported or Usage()
        unreported = max(self._unreported_pieces, guess_tokens(self._unreported_bytes))
        tokens_in = known.input or guess_input(request)
        return replace(known, input=tokens_in, output=known.output + unreported, is_estimate=True)

    def error_event(self, document: dict[str, Any]) -> bytes:
        """Ends a stream that has begun, so that an SDK raises rather than take it as whole."""
        name = "event: error\n" if "type" in document else ""
        return f"{name}data: {json.dumps(document)}\n\n".encode()

    def _read(self, message: dict[str, Any]) -> bool:
        raise NotImplementedError

    def _convert(self, usage: dict[str, Any]) -> Usage | None:
        """OpenAI's endpoints use two sets of names for the same counts."""
        tokens_in = _count(usage.get("prompt_tokens", usage.get("input_tokens")))
        tokens_out = _count(usage.get("completion_tokens", usage.get("output_tokens")))
        details = as_object(usage.get("prompt_tokens_details") or usage.get("input_tokens_details"))
        cached = min(_count(details.get("cached_tokens")), tokens_in)
        written = min(_count(details.get("cache_write_tokens")), tokens_in - cached)
        return Usage(tokens_in, tokens_out, cached, written) if tokens_in or tokens_out else None

    def _report(self, usage: Any, *, is_final: bool) -> None:
        if isinstance(usage, dict) and (converted := self._convert(usage)):
            self._reported, self._is_final = converted, is_final
            self._unreported_bytes = self._unreported_pieces = 0

    def _saw_output(self, *pieces: Any) -> None:
        for piece in pieces:
            if piece and isinstance(piece, str):
                self._is_final = False
                self._unreported_pieces += 1
                self._unreported_bytes += len(piece.encode(errors="replace"))


class ChatMeter(Meter):
    def _read(self, message: dict[str, Any]) -> bool:
        choices = _objects(message.get("choices"))
        for choice in choices:
            delta = as_object(choice.get("delta"))
            self._saw_output(*(piece for name, piece in delta.items() if name != "role"))
            for call in _objects(delta.get("tool_calls")):
                self._saw_output(*as_object(call.get("function")).values())
        # Some providers repeat a running count on every chunk.
        is_final = all(choice.get("finish_reason") for choice in choices)
        self._report(message.get("usage"), is_final=is_final)
        return bool(message.get("usage")) and not choices and not message.get("error")


class ResponsesMeter(Meter):
    ENDINGS = ("response.completed", "response.incomplete", "response.failed")
    _sequence_number = 0

    def error_event(self, document: dict[str, Any]) -> bytes:
        """The documented event is flat, but the SDK raises only on one that has an `error`."""
        flat = document["error"] | {"type": "error", "sequence_number": self._sequence_number + 1}
        return super().error_event(document | flat)

    def _read(self, message: dict[str, Any]) -> bool:
        self._sequence_number = _count(message.get("sequence_number")) or self._sequence_number
        self._saw_output(message.get("delta"))
        if message.get("type") in self.ENDINGS:
            response = as_object(message.get("response"))
            self.error = self.error or error_kind(response)
            self._report(response.get("usage"), is_final=True)
        return False


class EmbeddingsMeter(ChatMeter):
    def usage(self, request: bytes) -> Usage:
        return replace(super().usage(request), output=0)


class MessagesMeter(Meter):
    """Anthropic's counts are cumulative: a later one replaces the earlier, and an absent one stands."""

    def __init__(self) -> None:
        super().__init__()
        self._latest: dict[str, Any] = {}
        self._unsummed: list[dict[str, Any]] = []

    def _read(self, message: dict[str, Any]) -> bool:
        match message.get("type"):
            case "message_start":
                self._report(as_object(message.get("message")).get("usage"), is_final=False)
            case "content_block_delta":
                delta = as_object(message.get("delta"))
                self._saw_output(*map(delta.get, ("text", "partial_json", "thinking", "content")))
            case "message_delta":
                has_stopped = bool(as_object(message.get("delta")).get("stop_reason"))
                self._report(message.get("usage"), is_final=has_stopped)
            case "message_stop":
                self._is_final = not self._unreported_bytes
        return False

    def _convert(self, usage: dict[str, Any]) -> Usage | None:
        self._latest |= {name: count for name, count in usage.items() if _count(count)}
        if steps := _objects(usage.get("iterations")):
            self._unsummed = [step for step in steps if step.get("type") in UNSUMMED_STEPS]
        fresh, cached, written, tokens_out = (
            _count(sum(_count(part.get(f"{name}_tokens")) for part in (self._latest, *self._unsummed)))
            for name in ("input", "cache_read_input", "cache_creation_input", "output")
        )
        converted = Usage(fresh + cached + written, tokens_out, cached, written)
        return converted if converted.total else None


def _count(value: Any) -> int:
    return int(min(value, MAX_TOKENS)) if type(value) in (int, float) and value > 0 else 0


def _objects(value: Any) -> list[dict[str, Any]]:
    return [as_object(item) for item in value] if isinstance(value, list) else []
