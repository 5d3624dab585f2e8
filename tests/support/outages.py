from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from django.db import connection, connections


@contextmanager
def database_away() -> Iterator[None]:
    """Other threads lose their connections and cannot make new ones. The test's own stays."""
    with connection.cursor() as cursor, mock.patch.dict(connections.settings["default"], PORT=1):
        cursor.execute(
            "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
        yield
