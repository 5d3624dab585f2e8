import pytest

from config.settings.servers import _database, _redis


@pytest.mark.parametrize(
    ("url", "host", "port"),
    [
        ("postgres://me@%2Ftmp%2FSockets/outgate", "/tmp/Sockets", ""),
        ("postgresql://me@%2ftmp%2fSockets:5433/outgate", "/tmp/Sockets", 5433),
        ("postgres://me@[::1]:5433/outgate", "::1", 5433),
    ],
)
def test_a_database_is_found_by_address_or_by_the_folder_of_its_socket(url, host, port):
    database = _database(url)
    assert [database[part] for part in ("HOST", "PORT", "NAME", "USER")] == [host, port, "outgate", "me"]


@pytest.mark.parametrize(
    ("read", "url"),
    [
        (_database, "postgres://me:hunter2/x@localhost/outgate"),
        (_redis, "redis://me:hunter2/x@localhost"),
        (_redis, "redis://:hunter2#x@localhost"),
    ],
)
def test_a_url_that_cannot_be_read_is_refused_without_showing_its_password(read, url):
    with pytest.raises(ValueError, match="percent-encode") as refused:
        read(url)
    assert "hunter2" not in str(refused.value)
