"""Latency counts that can be added up across batches and still give percentiles.

Bucket `n` holds the times nearest to 1.1 ** n milliseconds, so a percentile is off by 5% at most.
"""

import math
from collections.abc import Mapping

GROWTH = 1.1
FLOOR_MS = 0.01


def bucket(latency_ms: float) -> str:
    return str(round(math.log(max(latency_ms, FLOOR_MS), GROWTH)))


def percentile(counts: Mapping[str, int], share: float) -> float | None:
    remaining = share * sum(counts.values())
    for name in sorted(counts, key=int):
        remaining -= counts[name]
        if remaining <= 0:
            return round(GROWTH ** int(name), 1)
    return None
