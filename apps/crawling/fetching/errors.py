from enum import Enum, auto
from uuid import UUID


class Remedy(Enum):
    GIVE_UP = auto()
    RETRY = auto()
    # Neither the site nor the page is at fault, so another try spends no retry.
    TRY_AGAIN = auto()
    # No try was possible. The task goes back as it was.
    WAIT = auto()


class TaskError(Exception):
    """Why a try brought no result, in words for the task's `error_message`, and what to do about it."""

    def __init__(
        self,
        message: str,
        remedy: Remedy,
        *,
        after: float | None = None,
        status: int | None = None,
        proxy_id: UUID | None = None,
    ) -> None:
        super().__init__(message)
        self.remedy = remedy
        self.after = after
        self.status = status
        self.proxy_id = proxy_id
