from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from django.db import OperationalError, connection, connections, transaction


@contextmanager
def database_away() -> Iterator[None]:
    """Other threads lose their connections and cannot make new ones. The test's own stays."""
    with connection.cursor() as cursor, mock.patch.dict(connections.settings["default"], PORT=1):
        cursor.execute(
            "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
        yield


def unconfirmed(write: Callable[..., Any]) -> Callable[..., Any]:
    """`write`, on a connection that breaks between the commit and its reply."""

    def break_off() -> None:
        raise OperationalError

    @transaction.atomic
    def write_and_break(*args: Any) -> Any:
        transaction.on_commit(break_off)
        return write(*args)

    return write_and_break
