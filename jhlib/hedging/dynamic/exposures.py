"""How the claim and the hedging instruments respond to a small move and to a jump."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jhlib.backtesting.strategy import State
from jhlib.checks import Array
from jhlib.contracts import SAME_TIME, Barrier, KnockIn, Option
from jhlib.pricing.portfolio import Sold


class Exposure(NamedTuple):
    """Sensitivities, with a row for each path. Several instruments add a last axis."""

    delta: Array
    variance_delta: Array  # zero if prices do not depend on a variance
    jump: Array  # the change in value, with a column for each jump


def _exposure(contract: Sold, before: State, after: State) -> Exposure:
    time = before.time
    if isinstance(contract, Barrier) and contract.monitoring is not None:
        time += 2 * SAME_TIME  # the next jump comes after any look at the barrier on this date
    here = before.greeks(contract)
    slope = np.zeros_like(here.delta) if here.variance_delta is None else here.variance_delta
    values = before.pricer.price(contract, time, after.spot, after.variance)
    found = Exposure(here.delta, slope, (values[1:] - values[0]).T)
    if isinstance(contract, Barrier) and contract.monitoring is None:
        crossed = contract.breached(before.spot, time)  # no jump back can undo a crossing
        found.jump[crossed] = 0
        if isinstance(contract, KnockIn) and crossed.any():
            found.jump[crossed] = _exposure(contract.contract, before, after).jump[crossed]
    return found


def exposures(
    state: State, options: Sequence[Option], sizes: Array, variance_changes: Array | None = None
) -> tuple[Exposure, Exposure]:
    """The exposure of the claim, and that of the instruments: the stock, then the options.

    Jump i multiplies the spot by `sizes[i]` and adds any `variance_changes[i]` to the variance.
    A strike may be an array over the paths; it stays where it is when the spot jumps.
    The two `jump` arrays are the target and the gains of `least_squares`.
    """
    # The first row is no jump, read from the same table as the rest so that its errors cancel.
    variance = state.variance
    if variance is not None and variance_changes is not None and variance_changes.any():
        variance = variance + np.append(0, variance_changes)[:, None]
    after = state.at(np.append(1, sizes)[:, None] * state.spot, variance)
    ones = np.ones(state.spot.size)
    stock = Exposure(ones, 0 * ones, np.outer(state.spot, sizes - 1))
    each = [stock, *(_exposure(option, state, after) for option in options)]
    instruments = Exposure(*(np.stack(parts, axis=-1) for parts in zip(*each, strict=True)))
    return _exposure(state.claim, state, after), instruments
