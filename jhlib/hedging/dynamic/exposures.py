"""The projection behind the quadratic hedges, which differ in the outcomes that they weigh.

Exposures are arrays of instruments by outcomes by paths. The instruments are the stock, the
options and last the claim. `triangular` reduces them to a small *factor* F for each path: holding x
leaves a mean square of |F (x, -1)|^2. Its first row is the risk that the stock shares, and the
others are the risk that it leaves.
"""

from collections.abc import Sequence

import numpy as np

from jhlib.backtesting.strategy import State
from jhlib.checks import Array
from jhlib.contracts import SAME_TIME, Barrier, KnockIn, Option
from jhlib.pricing.portfolio import Sold


def _fill(rows: Array, contract: Sold, before: State, after: State) -> None:
    time = before.time
    if isinstance(contract, Barrier) and contract.monitoring is not None:
        time += 2 * SAME_TIME  # the next jump comes after any look at the barrier on this date
    here = before.greeks(contract)
    values = before.pricer.price(contract, time, after.spot, after.variance)
    rows[0], rows[1] = here.delta, 0 if here.variance_delta is None else here.variance_delta
    np.subtract(values[1:], values[0], out=rows[2:])
    if isinstance(contract, Barrier) and contract.monitoring is None:
        crossed = contract.breached(before.spot, time)  # no jump back can undo a crossing
        settled = np.zeros_like(rows)
        if isinstance(contract, KnockIn) and crossed.any():
            _fill(settled, contract.contract, before, after)
        rows[2:, crossed] = settled[2:, crossed]


def exposures(state: State, options: Sequence[Option], sizes: Array, changes: Array) -> Array:
    """Each instrument's delta, its slope in the variance, and then its change in each jump.

    Jump i multiplies the spot by `sizes[i]` and adds `changes[i]` to any variance. A strike may
    be an array over the paths; it stays where it is when the spot jumps.
    """
    # The first row is no jump, read from the same table as the rest so that its errors cancel.
    variance = state.variance
    if variance is not None and changes.any():
        variance = variance + np.append(0, changes)[:, None]
    after = state.at(np.outer(np.append(1, sizes), state.spot), variance)
    found = np.empty((len(options) + 2, sizes.size + 2, state.spot.size))
    found[0, 0], found[0, 1], found[0, 2:] = 1, 0, np.outer(sizes - 1, state.spot)
    for rows, contract in zip(found[1:], [*options, state.claim], strict=True):
        _fill(rows, contract, state, after)
    return found


def available(state: State, options: Sequence[Option]) -> Array:
    """Paths by options: False for one that is due for exercise, and so is not there to be held."""
    there = np.ones((state.spot.size, len(options)), bool)
    for i, option in enumerate(options):
        if option.american:
            there[:, i] = ~state.pricer.exercise(option, state.time, state.spot)
    return there


def with_shares(risk: Array, held: Array) -> Array:
    """Rows of holdings: the shares that cancel a factor's first row, then the options `held`."""
    stock, left = risk[:, 0, 0], risk[:, 0, -1] - (held * risk[:, 0, 1:-1]).sum(axis=1)
    return np.vstack([np.divide(left, stock, out=np.zeros_like(left), where=stock != 0), held.T])
