from apps.core.scheduling import periodic
from apps.ops.dashboard import snapshot


@periodic("ops.count_for_the_dashboard", seconds=30)
def count_for_the_dashboard() -> None:
    """Count the dashboard's figures ahead of time, once the tables are too large to count on each visit."""
    if snapshot.is_costly():
        snapshot.take()
