"""When, where and how each path first crosses a barrier, without storing the paths."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from jhlib.checks import Array, Values, count, instance, numbers
from jhlib.contracts import SAME_TIME, Barrier, check_claim
from jhlib.market import Market, World, check_market
from jhlib.simulation.blocks import MAX_STEPS, Block, by_column, joined, map_blocks
from jhlib.simulation.crossing import crossings
from jhlib.simulation.walk import Moment, Walk, check_work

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
        return by_column(lambda columns: columns[0][paths], [self])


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


def _stop(
    record: Passages, paths: Array, then: Moment, by_jump: Values, crossed: bool = True
) -> None:
    record.crossed[paths], record.by_jump[paths] = crossed, by_jump
    record.time[paths], record.spot[paths] = then.time, then.spot
    if record.variance is not None:
        record.variance[paths] = then.variance


def _look(
    walk: Walk, jumped: Array, barrier: Barrier, watched: Array
) -> tuple[Array, Moment, Array]:
    """Like `crossings`, on a monitoring date. `jumped` sums the log jumps since the last."""
    down, up = barrier.levels(walk.time)
    low, high = math.log(down) if down > 0 else math.nan, math.log(up)
    path = np.flatnonzero(((walk.log_spot <= low) | (walk.log_spot >= high)) & watched)
    without = walk.log_spot[path] - np.maximum(jumped[path], -1e300)  # finite after a default
    return path, walk.now(path), np.isinf(jumped[path]) | ~((without <= low) | (without >= high))


def step_times(barrier: Barrier, steps: int | None) -> Array:
    """Evenly spaced times to walk to, with any monitoring dates among them."""
    if steps is None:
        levels = [level for level in (barrier.up, barrier.down) if level is not None]
        exact = barrier.monitoring or (len(levels) == 1 and not callable(levels[0]))
        steps = 1 if exact else max(math.ceil(STEPS_A_YEAR * barrier.expiry), 50)
    looks = barrier.monitoring or 1
    between = math.ceil(count("steps", steps, 1, MAX_STEPS) / looks)
    return np.linspace(0, barrier.expiry, looks * between + 1)[1:]


def block_passages(
    barrier: Barrier,
    market: Market,
    world: World | None,
    steps: int | None,
    dates: Array,
    block: Block,
) -> Passages:
    """The first passages of one block of paths, with its prices on the increasing `dates`."""
    walk = Walk(market, world, block)
    record = Passages(
        crossed=np.full(block.size, not barrier.monitoring and barrier.breached(market.spot)),
        by_jump=np.zeros(block.size, bool),
        time=np.zeros(block.size),
        spot=walk.today.copy(),
        variance=None if walk.variance is None else walk.variance.copy(),
        spot_on={},
        variance_on={},
    )
    grid, kept, jumped = step_times(barrier, steps), dates.tolist(), np.zeros(block.size)
    monitored = set(grid.reshape(barrier.monitoring or 1, -1)[:, -1])
    for time in sorted([*grid.tolist(), *(t for t in kept if np.abs(grid - t).min() > SAME_TIME)]):
        if barrier.monitoring is None:
            for step in walk.bridged_to(time):
                _stop(record, *crossings(walk, step, barrier.levels, ~record.crossed))
        else:
            for step in walk.steps_to(time):
                np.add.at(jumped, step.move.jumps.path, step.move.jumps.log_size)
            if time in monitored:
                _stop(record, *_look(walk, jumped, barrier, ~record.crossed))
                jumped[:] = 0
        for date in (date for date in kept if abs(date - time) <= SAME_TIME):
            record.spot_on[date] = walk.now().spot
            if walk.variance is not None:
                record.variance_on[date] = walk.variance
    _stop(record, ~record.crossed, walk.now(~record.crossed), by_jump=False, crossed=False)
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
    return joined(list(map_blocks(work, paths, barrier.expiry, seed, threads)))
