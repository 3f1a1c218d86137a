"""Time rivals in turns, so that a slow spell of the machine hits them alike."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from jhlib.numerics.memo import forget_tables

LEAST_SECONDS = 4.0  # for one comparison


@dataclass(frozen=True)
class Row:
    """One comparison. Times are in seconds, and an error is None where there is none to measure."""

    work: str
    peer: str
    ours: float
    theirs: float
    errors: tuple[float, float] | None = None


def best_times(*works: Callable[[], object]) -> list[float]:
    """The shortest time of each, over at least three rounds after one that loads the kernels."""
    for work in works:
        work()
    best, rounds, end = [math.inf] * len(works), 0, time.perf_counter() + LEAST_SECONDS
    while rounds < 3 or time.perf_counter() < end:
        for i, work in enumerate(works):
            turn = time.perf_counter() + 0.02  # a short call is repeated, to time it warm
            while True:
                forget_tables()  # or a repeat would be spared the building of them
                start = time.perf_counter()
                work()
                best[i] = min(best[i], time.perf_counter() - start)
                if time.perf_counter() > turn:
                    break
        rounds += 1
    return best
