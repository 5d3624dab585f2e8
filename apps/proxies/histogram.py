"""Latency counts that can be added up across batches and still give percentiles.

Bucket `n` holds the times nearest to 1.1 ** n milliseconds, so a percentile is off by 5% at most.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

GROWTH = 1.1
FLOOR_MS = 0.01


def count(latencies_ms: Iterable[float]) -> dict[str, int]:
    buckets = Counter([round(math.log(it if it > FLOOR_MS else FLOOR_MS, GROWTH)) for it in latencies_ms])
    return {str(bucket): times for bucket, times in buckets.items()}


def percentile(counts: Mapping[str, int], share: float) -> float | None:
    remaining = share * sum(counts.values())
    for name in sorted(counts, key=int):
        remaining -= counts[name]
        if remaining <= 0:
            return round(GROWTH ** int(name), 1)
    return None
