from django.db import Error, connection
from redis import RedisError

from apps.core import heartbeats
from apps.ops.processes import PROCESSES


def readiness() -> dict[str, bool]:
    """Each server and process, and whether one of its kind is up anywhere in the installation."""
    try:
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1")
        database = True
    except Error:
        database = False
    try:
        processes = {"redis": True} | {name: heartbeats.is_alive(name) for name in PROCESSES}
    except RedisError:
        processes = dict.fromkeys(["redis", *PROCESSES], False)
    return {"database": database} | processes
