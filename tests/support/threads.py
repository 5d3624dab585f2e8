import threading
from concurrent.futures import ThreadPoolExecutor

from django.db import connection


def at_once(threads, work, each=1):
    """Call `work()` `each` times on every thread, each with its own database connection."""
    start = threading.Barrier(threads)

    def run(_):
        try:
            connection.ensure_connection()
            start.wait()
            return [work() for _ in range(each)]
        finally:
            connection.close()

    with ThreadPoolExecutor(threads) as executor:
        return [result for results in executor.map(run, range(threads)) for result in results]
