"""The one exception family for what Outgate refuses to do.

A service raises it, and each door shows it in its own way: the API as a problem document, a command
as one line on stderr, the admin as a message. Its text is written for users and never holds a secret.
"""


class Refusal(Exception):
    """Subclasses set the stable `code` and the HTTP `status` that API clients see."""

    code = "refused"
    status = 400

    def __init__(self, message: str, *, code: str | None = None, retry_after: int | None = None) -> None:
        super().__init__(message)
        self.code = code or self.code
        self.retry_after = retry_after


class BadInput(Refusal):
    code = "bad_input"


class TooLarge(BadInput):
    code = "too_large"
    status = 413


class Forbidden(Refusal):
    code = "permission_denied"
    status = 403


class Conflict(Refusal):
    """The request is well formed, but the object's present state does not allow it."""

    code = "conflict"
    status = 409


class RateLimited(Refusal):
    code = "throttled"
    status = 429


class Unavailable(Refusal):
    code = "unavailable"
    status = 503
