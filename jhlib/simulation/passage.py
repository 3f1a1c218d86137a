"""When, where and how each path first crosses a barrier, without storing the paths."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from jhlib.checks import Array, Values, count, instance, numbers
from jhlib.contracts import SAME_TIME, Barrier, Claim, check_claim
from jhlib.market import Market, World, check_market
from jhlib.models.base import Jumps
from jhlib.simulation.blocks import MAX_STEPS, Block, map_blocks
from jhlib.simulation.crossing import locate_crossings
from jhlib.simulation.walk import Walk, check_work

MAX_RECORDED = 200_000_000  # numbers
STEPS_A_YEAR = 252  # by default, where one step would not be exact


@dataclass(frozen=True)
class Passages:
    """The state of each path when it first crossed or, if it never did, at expiry.

    `variance` is None for a one-factor model. Under discrete monitoring `by_jump` says that the
    price would have been inside without the jumps since the previous date. `spot_on` maps the
    expiry, and any other dates that were asked for, to the price then on every path, and
    `variance_on` to any variance.
    """

    crossed: Array
    by_jump: Array
    time: Array
    spot: Array
    variance: Array | None
    spot_on: dict[float, Array]
    variance_on: dict[float, Array]

    def __getitem__(self, paths: Values) -> "Passages":
        """The record of some of the paths, as in `passages[passages.crossed]`."""
        return _by_column(lambda columns: columns[0][paths], [self])


def check_passages(passages: Passages, barrier: Barrier) -> None:
    """Refuse passages that cannot have been simulated for this barrier."""
    instance("passages", passages, Passages, "the result of jh.first_passages")
    crossed, spot = passages.crossed, passages.spot
    if np.ndim(spot) != 1 or not spot.size:
        raise ValueError(f"passages must hold an array of paths, got the shape {np.shape(spot)}")
    end = float(passages.time.max())
    misplaced = ~crossed & barrier.breached(spot, end)
    if not callable(barrier.down) and not callable(barrier.up):  # a moving one is interpolated
        down, up = barrier.levels(end)
        misplaced |= crossed & (spot > down * (1 + 1e-9)) & (spot < up * (1 - 1e-9))
    if misplaced.any():
        path = misplaced.argmax()
        raise ValueError(
            f"passages must come from jh.first_passages for {barrier!r}, got a path that "
            f"{'crossed' if crossed[path] else 'survived'} at {spot[path]:g}"
        )


def _by_column(combine: Callable[[list[Array]], Array], records: list[Passages]) -> Passages:
    def merged(parts: list[Values]) -> Values:
        if isinstance(parts[0], dict):
            return {date: combine([part[date] for part in parts]) for date in parts[0]}
        return None if parts[0] is None else combine(parts)

    return Passages(*(merged([getattr(r, f.name) for r in records]) for f in fields(Passages)))


def _watch(
    rng: np.random.Generator, walk: Walk, date: float, barrier: Barrier, record: Passages
) -> None:
    """Move to a date, and record the first passages on the way."""
    for step in walk.steps_to(date):
        crossed = locate_crossings(rng, step, barrier.levels, ~record.crossed)
        path = crossed.path
        record.crossed[path], record.by_jump[path] = True, crossed.by_jump
        record.time[path], record.spot[path], variance = crossed.state(step, walk.model)
        if record.variance is not None:
            record.variance[path] = variance


def _stop(walk: Walk, path: Array, record: Passages) -> None:
    record.time[path], record.spot[path] = walk.time, walk.spot[path]
    if record.variance is not None and walk.variance is not None:
        record.variance[path] = walk.variance[path]


def _look(walk: Walk, jumped: list[Jumps], barrier: Barrier, record: Passages) -> None:
    """Record the paths that are beyond the barrier on a monitoring date for the first time."""
    path = np.flatnonzero(barrier.breached(walk.spot, walk.time) & ~record.crossed)
    record.crossed[path] = True
    _stop(walk, path, record)
    jumpers = np.concatenate([jumps.path for jumps in jumped])
    if path.size and jumpers.size:
        sizes = np.concatenate([jumps.log_size for jumps in jumped])
        total = np.bincount(jumpers, sizes, walk.spot.size)[path]
        ruined = np.isinf(total)
        without = walk.spot[path] * np.exp(-np.where(ruined, 0, total))
        record.by_jump[path] = ruined | ~barrier.breached(without, walk.time)


def step_times(claim: Claim, steps: int | None) -> Array:
    """Evenly spaced times to walk to, with any monitoring dates among them."""
    if not isinstance(barrier := claim, Barrier):
        return np.linspace(0, claim.expiry, (steps or 1) + 1)[1:]
    if steps is None:
        levels = [level for level in (barrier.up, barrier.down) if level is not None]
        exact = barrier.monitoring or (len(levels) == 1 and not callable(levels[0]))
        steps = 1 if exact else max(math.ceil(STEPS_A_YEAR * barrier.expiry), 50)
    looks = barrier.monitoring or 1
    between = math.ceil(count("steps", steps, 1, MAX_STEPS) / looks)
    return np.linspace(0, barrier.expiry, looks * between + 1)[1:]


def _step_ends(barrier: Barrier, steps: int | None, kept: Array) -> list[tuple[float, bool]]:
    """The times to walk to, and whether each is a monitoring date."""
    grid = step_times(barrier, steps)
    between = grid.size // (barrier.monitoring or 1)
    ends = [(time, i % between == 0) for i, time in enumerate(grid.tolist(), 1)]
    return sorted(ends + [(t, False) for t in kept if np.abs(grid - t).min() > SAME_TIME])


def block_passages(
    barrier: Barrier,
    market: Market,
    world: World | None,
    steps: int | None,
    dates: Array,
    block: Block,
) -> Passages:
    """The first passages of one block of paths, with its prices on the increasing `dates`."""
    walk, rng = Walk(market, world, block), block.rng(1)
    record = Passages(
        crossed=np.full(block.size, not barrier.monitoring and barrier.breached(market.spot)),
        by_jump=np.zeros(block.size, bool),
        time=np.zeros(block.size),
        spot=walk.spot.copy(),
        variance=None if walk.variance is None else walk.variance.copy(),
        spot_on={},
        variance_on={},
    )
    waiting, jumped = dates.tolist(), []
    for time, monitored in _step_ends(barrier, steps, dates):
        if barrier.monitoring is None:
            _watch(rng, walk, time, barrier, record)
        else:
            jumped += [step.move.jumps for step in walk.steps_to(time)]
            if monitored:
                _look(walk, jumped, barrier, record)
                jumped = []
        while waiting and waiting[0] <= time + SAME_TIME:
            date = waiting.pop(0)
            record.spot_on[date] = walk.spot
            if walk.variance is not None:
                record.variance_on[date] = walk.variance
    _stop(walk, ~record.crossed, record)
    return record


def first_passages(
    barrier: Barrier,
    market: Market,
    world: World | None = None,
    paths: int = 100_000,
    seed: int = 1,
    *,
    steps: int | None = None,
    dates: Values = (),
    threads: int | None = None,
) -> Passages:
    """Simulate to the contract's barrier, under `world` or, if that is None, under Q.

    A continuous barrier is tested between steps by a Brownian bridge, which also gives the time
    of the touch. That is exact for one fixed barrier and a constant volatility. `steps` raises
    the number of steps above what the model and the barrier need. The state is also kept on any
    `dates`, such as the expiries of hedging options.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Bates(0.04, 2, 0.04, 0.5, -0.6, 0.5, 0, 0.07))
    >>> passages = jh.first_passages(jh.KnockOut(jh.Call(110, 1), up=130), market, paths=1000)
    >>> touches = passages[passages.crossed & ~passages.by_jump]
    >>> float(touches.spot.max().round(9))
    130.0
    """
    instance("barrier", barrier, Barrier, "a contract such as jh.KnockOut(jh.Call(100, 1), up=130)")
    check_claim(barrier)
    check_market(market, world, one_spot=True)
    dates = np.union1d(
        numbers("dates", dates, high=barrier.expiry + SAME_TIME, above=0), barrier.expiry
    )
    paths = count("paths", paths, 1, MAX_RECORDED // (3 + 2 * dates.size))
    check_work((world or market).model, step_times(barrier, steps), paths)
    work = partial(block_passages, barrier, market, world, steps, dates)
    return _by_column(np.concatenate, list(map_blocks(work, paths, seed, threads)))
