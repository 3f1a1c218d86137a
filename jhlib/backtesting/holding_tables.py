"""Tables of holdings that break wherever a rule moves to another strike.

A hedge with rounded strikes is smooth in the spot only while the strikes stay put. So each set of
strikes gets cubics of its own, fitted when a path first comes near. Where a cut-off or an exercise
boundary makes the hedge itself step, the piece that holds the step blends the two hedges.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from jhlib.backtesting.strategy import Options, State
from jhlib.checks import Array
from jhlib.contracts import Barrier
from jhlib.numerics.memo import by_value
from jhlib.numerics.piecewise_polynomials import Pieces, fit_pieces
from jhlib.numerics.spot_tables import FEW_POINTS, across_variances

# Pieces are 2% wide at today's spot and wider far from it. A section of them is fitted at once.
SECTIONS, PIECES = 11, 16
_EDGES = np.exp(0.5 * np.sinh(0.04 * PIECES * np.linspace(-5.5, 5.5, SECTIONS * PIECES + 1)))
_POINTS = -np.cos(np.pi * np.arange(0.5, 4) / 4)  # none is on an edge, where strikes change
MAX_BREAKS = 512  # in a section; strikes spaced more finely than this are as good as continuous
BATCH = 512  # spots solved at once: bounds the memory


def _strikes(state: State, options: Options, spot: Array) -> Array:
    listed = state.at(spot).listed(options)
    return np.reshape([np.broadcast_to(one.strike, spot.shape) for one in listed], (-1, spot.size))


def _breaks(state: State, options: Options, low: float, high: float) -> Array:
    """The spots from about `low` to `high` at which a strike steps, to twelve digits."""
    if not callable(options):
        return np.zeros(0)
    grid = np.geomspace(low / 1.001, high * 1.001, 4096)
    change = np.abs(np.diff(_strikes(state, options, grid)))
    rows, cells = np.nonzero(change[:, 1:-1] > 4 * np.minimum(change[:, :-2], change[:, 2:]))
    if not 0 < cells.size <= MAX_BREAKS:
        return np.zeros(0)
    left, right, each = grid[cells + 1], grid[cells + 2], np.arange(cells.size)
    for _ in range(5):
        grid = np.linspace(left, right, 49, axis=1)
        strikes = _strikes(state, options, grid.ravel()).reshape(-1, *grid.shape)[rows, each]
        step = np.abs(np.diff(strikes)).argmax(axis=1)
        left, right = grid[each, step], grid[each, step + 1]
    return right


def _solved(solve: Callable[[State], Array], state: State) -> Array:
    batches = (slice(start, start + BATCH) for start in range(0, state.spot.size, BATCH))
    return np.concatenate([solve(state.on(batch)) for batch in batches], axis=1)


def piecewise(
    state: State, options: Options, solve: Callable[[State], Array], key: Hashable
) -> Array:
    """`solve(state)`, rows by paths, interpolated between the spots at which `options` change.

    `solve` may depend on a path only through its spot and variance, and `key` identifies it.
    A few paths, those of the first date and any that are far out of reach are solved exactly.
    """
    return state.by_open_legs(lambda part: _piecewise(part, options, solve, key))


def _piecewise(
    state: State, options: Options, solve: Callable[[State], Array], key: Hashable
) -> Array:
    variance = state.relevant_variance
    state, spot = replace(state, variance=variance), state.spot
    lowest, highest = spot.min(), spot.max()
    if lowest == highest and (variance is None or not np.ptp(variance)):
        return np.repeat(solve(state.on(slice(1))), spot.size, axis=1)
    if spot.size <= FEW_POINTS or state.date == 0:
        return _solved(solve, state)
    grid = float(np.median(state.market.spot)) * _EDGES
    name = by_value((key, state.setting))
    levels = state.claim.levels(state.time) if isinstance(state.claim, Barrier) else ()

    def fit(section: int, level: float | None) -> tuple[Array, Array]:
        edges = grid[section * PIECES : (section + 1) * PIECES + 1]
        breaks = np.append(_breaks(state, options, edges[0], edges[-1]), levels)
        edges = np.union1d(edges, breaks[(edges[0] < breaks) & (breaks < edges[-1])])

        def exact(nodes: Array) -> Array:
            return _solved(solve, state.at(nodes, level if level is None else 0 * nodes + level))

        return edges[:-1], fit_pieces(exact, edges[:-1], np.diff(edges) / edges[:-1], _POINTS)[1]

    def joined(sections: range, level: float | None) -> Pieces:
        fits = [state.shared.table((name, n, level), partial(fit, n, level)) for n in sections]
        lefts, powers = map(np.concatenate, zip(*fits, strict=True))
        return Pieces(np.append(lefts, grid[sections.stop * PIECES]), powers)

    def read(spot: Array, level: float | None) -> Array:
        ends = np.searchsorted(grid[PIECES:-1:PIECES], [spot.min(), spot.max()], side="right")
        sections = range(ends[0], ends[1] + 1)
        pieces = state.shared.table((name, *ends.tolist(), level), partial(joined, sections, level))
        return pieces(spot)

    listed = () if variance is None else state.listed(options)
    life = min([state.next_expiry, *(option.expiry for option in listed)]) - state.time
    if grid[0] <= lowest and highest < grid[-1]:
        return across_variances(read, spot, variance, life)
    far = (spot < grid[0]) | (spot >= grid[-1])
    values = across_variances(read, np.where(far, grid[grid.size // 2], spot), variance, life)
    values[:, far] = _solved(solve, state.on(far))
    return values
