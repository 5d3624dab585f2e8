from contextlib import contextmanager

import pytest

from apps.ops.backups.database import TABLES
from apps.ops.embedded.sharing import EmbeddedServers
from tests.support.stack import Stack

pytestmark = pytest.mark.timeout(420)

PROXY = "socks5://me:p%40ss@127.0.0.2:1080"


@contextmanager
def running(stack):
    with EmbeddedServers(stack.data_dir, stack.data_dir / "run", durable=False), stack.database() as database:
        yield database


def every_row(database):
    tables = [name for name, *_ in database.execute(TABLES)]
    return {name: sorted(database.execute(f"SELECT t::text FROM {name} AS t")) for name in tables}


def test_a_backup_restores_the_same_rows_and_refuses_what_it_must(stack):
    backup, page = stack.folder / "outgate.backup", "pages/2030/a.html.gz"
    stack.env["OUTGATE_BACKUP_PASSPHRASE"] = "correct horse"
    with running(stack) as database:
        stack.api("someone@example.com", "--credits", 3)
        stack.manage("import_proxies", "-", stdin=PROXY)
        (stack.data_dir / page).parent.mkdir(parents=True)
        (stack.data_dir / page).write_bytes(b"page")
        stack.manage("backup", backup, "--pages")
        before = every_row(database)
        assert "not empty" in stack.run("restore", backup).stderr
        assert every_row(database) == before
    assert backup.stat().st_mode & 0o777 == 0o600

    with Stack(OUTGATE_BACKUP_PASSPHRASE="wrong") as target:
        assert "passphrase is wrong" in target.run("restore", backup).stderr
        target.env["OUTGATE_BACKUP_PASSPHRASE"] = "correct horse"
        (cut := stack.folder / "cut").write_bytes(backup.read_bytes()[:-1])
        assert "cut short" in target.run("restore", cut).stderr
        assert not target.data_dir.exists()

        with running(target) as database:
            target.manage("restore", backup)
            assert every_row(database) == before
            assert (target.data_dir / page).read_bytes() == b"page"
            target.api("someone@example.com", "--credits", 1)  # Needs the sequences to have moved on.

            keys = target.data_dir / "secrets" / "encryption_keys"
            old_key = keys.read_text().strip()
            target.manage("rotate_encryption_key")
            assert old_key not in keys.read_text()
            assert target.manage("export_proxies") == PROXY
