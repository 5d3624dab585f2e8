"""The database as rows and the names of its migrations.

Not pg_dump: its output loads only into the same or a newer PostgreSQL, and the embedded one is newer than
most external ones. Restoring runs the named migrations, loads the rows, and then migrates to the present.
"""

from collections.abc import Callable
from typing import Any
from zipfile import ZipFile

from django.db import connection, transaction
from django.db.migrations.executor import MigrationExecutor
from django.db.migrations.recorder import MigrationRecorder
from psycopg import sql

from apps.core.errors import BadInput, Conflict

OURS = "relnamespace = current_schema()::regnamespace AND relname <> 'django_migrations'"
# Tables that hold rows, with a partition's parent and bounds.
TABLES = f"""
SELECT relname,
    ARRAY(
        SELECT attname::text FROM pg_attribute
        WHERE attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
        ORDER BY attnum
    ),
    (SELECT inhparent::regclass::text FROM pg_inherits WHERE inhrelid = pg_class.oid),
    pg_get_expr(relpartbound, oid)
FROM pg_class WHERE relkind = 'r' AND {OURS} ORDER BY relname
"""
SEQUENCES = """
SELECT sequencename, last_value FROM pg_sequences
WHERE schemaname = current_schema() AND last_value IS NOT NULL AND sequencename NOT LIKE 'django_migrations%'
"""


def _copy(table: dict[str, Any], direction: str) -> sql.Composed:
    columns = sql.SQL(", ").join(map(sql.Identifier, table["columns"]))
    return sql.SQL("COPY {} ({}) {}").format(sql.Identifier(table["name"]), columns, sql.SQL(direction))


def _tables(cursor: Any) -> list[dict[str, Any]]:
    cursor.execute(TABLES)
    return [dict(zip(("name", "columns", "parent", "bounds"), row, strict=True)) for row in cursor.fetchall()]


def dump(archive: ZipFile, advance: Callable[[int], None]) -> dict[str, Any]:
    """Write every table as of one moment, and return what `load` needs to know."""
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        tables = _tables(cursor)
        for table in tables:
            with (
                archive.open(f"database/{table['name']}.tsv", "w", force_zip64=True) as member,
                cursor.copy(_copy(table, "TO STDOUT")) as rows,
            ):
                batch = bytearray()
                for row in rows:
                    batch += row
                    if len(batch) > 2**20:
                        member.write(batch)
                        batch.clear()
                member.write(batch)
            table["rows"] = cursor.rowcount
            advance(table["rows"])
        cursor.execute(SEQUENCES)
        sequences = dict(cursor.fetchall())
        migrations = sorted(MigrationRecorder(connection).applied_migrations())
    return {"migrations": migrations, "tables": tables, "sequences": sequences}


def require_empty() -> None:
    if connection.introspection.table_names():
        raise Conflict("The database is not empty. Restore into a new data folder, or an empty database.")


@transaction.atomic
def load(archive: ZipFile, contents: dict[str, Any], advance: Callable[[int], None]) -> None:
    """All or nothing. The caller migrates the rest of the way."""
    with connection.cursor() as cursor:
        # A table cannot be altered while checks of its foreign keys are pending.
        cursor.execute("SET CONSTRAINTS ALL IMMEDIATE")
        _migrate_to([tuple(key) for key in contents["migrations"]])
        _match_partitions(cursor, contents["tables"])
        names = [connection.ops.quote_name(table["name"]) for table in _tables(cursor)]
        # The rows must come back as they were: no audit of the load, and no rows that migrations seeded.
        cursor.execute("".join(f"ALTER TABLE {name} DISABLE TRIGGER USER;" for name in names))
        cursor.execute(f"TRUNCATE {', '.join(names)}; SET CONSTRAINTS ALL DEFERRED")
        for table in contents["tables"]:
            with (
                archive.open(f"database/{table['name']}.tsv") as member,
                cursor.copy(_copy(table, "FROM STDIN")) as rows,
            ):
                while chunk := member.read(2**20):
                    rows.write(chunk)
            advance(table["rows"])
        cursor.execute("SET CONSTRAINTS ALL IMMEDIATE")
        cursor.execute("".join(f"ALTER TABLE {name} ENABLE TRIGGER USER; ANALYZE {name};" for name in names))
        for name, value in contents["sequences"].items():
            cursor.execute("SELECT setval(quote_ident(%s), %s)", [name, value])


def _migrate_to(applied: list[Any]) -> None:
    executor = MigrationExecutor(connection)
    known = executor.loader.graph.nodes
    replaced = {key for migration in executor.loader.replacements.values() for key in migration.replaces}
    if unknown := [key for key in applied if key not in known and key not in replaced]:
        raise BadInput(f"The backup is from a newer Outgate, with {'.'.join(unknown[0])}. Upgrade first.")
    newest = dict(sorted(key for key in applied if key in known))
    executor.migrate(list(newest.items()))


def _match_partitions(cursor: Any, wanted: list[dict[str, Any]]) -> None:
    present = {table["name"] for table in _tables(cursor)}
    for table in wanted:
        if table["parent"] and table["name"] not in present:
            name, parent = map(connection.ops.quote_name, (table["name"], table["parent"]))
            cursor.execute(f"CREATE TABLE {name} PARTITION OF {parent} {table['bounds']}")
