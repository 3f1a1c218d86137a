"""Tables of holdings that break wherever a rule moves to another strike.

A hedge with rounded strikes is smooth in the spot only while the strikes stay put. So each set of
strikes gets cubics of its own. Where a cut-off or an exercise boundary makes the hedge itself
step, the piece that holds the step blends the two hedges.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from jhlib.backtesting.strategy import Options, State
from jhlib.checks import Array, Values
from jhlib.contracts import Barrier
from jhlib.numerics.spot_tables import Layout, tabulated

# Pieces are 2% wide at today's spot and wider far from it, and come sixteen to a section.
SECTIONS = 11
_EDGES = np.exp(0.5 * np.sinh(0.64 * np.linspace(-5.5, 5.5, 16 * SECTIONS + 1)))
_POINTS = tuple(-np.cos(np.pi * np.arange(0.5, 4) / 4))  # none is on an edge, where strikes change
MAX_BREAKS = 512  # in a section; strikes spaced more finely than this are as good as continuous
BATCH = 512  # spots solved at once: bounds the memory


def _steps(state: State, options: Options, spot: Array) -> Array:
    """How far each option's strike moves between neighbours in each row of spots."""
    strikes = [one.strike for one in state.at(spot.ravel()).listed(options)]
    each = np.broadcast_arrays(spot.ravel(), *strikes)[1:]
    return np.abs(np.diff(np.reshape(each, (-1, *spot.shape))))


def _breaks(state: State, options: Options, lows: Array, highs: Array) -> Array:
    """The spots in these sections at which a strike steps, to twelve digits."""
    grid = np.geomspace(lows / 1.001, highs * 1.001, 4096, axis=1)
    change = _steps(state, options, grid)
    steps = change[..., 1:-1] > 4 * np.minimum(change[..., :-2], change[..., 2:])
    steps[:, steps.sum(axis=(0, 2)) > MAX_BREAKS] = False
    option, section, cell = np.unravel_index(np.flatnonzero(steps), steps.shape)
    left, right, each = grid[section, cell + 1], grid[section, cell + 2], np.arange(cell.size)
    for _ in range(5 if cell.size else 0):
        grid = np.linspace(left, right, 49, axis=1)
        step = _steps(state, options, grid)[option, each].argmax(axis=1)
        left, right = grid[each, step], grid[each, step + 1]
    return right[(lows[section] < right) & (right < highs[section])]


def piecewise(
    state: State, options: Options, solve: Callable[[State], Array], key: Hashable
) -> Array:
    """`solve(state)`, rows by paths, interpolated between the spots at which `options` change.

    `solve` may depend on a path only through its spot and variance, and `key` identifies it.
    A few paths, those of the first date and any that are far out of reach are solved exactly.
    """

    def read(part: State) -> Array:
        def exact(spot: Array, variance: Values) -> Array:
            each = None if variance is None else np.broadcast_to(variance, spot.shape)
            grid = replace(part, spot=spot, variance=each)
            batches = np.array_split(np.arange(spot.size), math.ceil(spot.size / BATCH))
            return np.concatenate([solve(grid.on(batch)) for batch in batches], axis=1)

        def breaks(lows: Array, highs: Array) -> Array:
            levels = part.claim.levels(part.time) if isinstance(part.claim, Barrier) else ()
            steps = _breaks(part, options, lows, highs) if callable(options) else ()
            return np.append(steps, [level for level in levels if lows[0] < level < highs[-1]])

        edges, variance = np.mean(part.market.spot) * _EDGES, part.relevant_variance
        layout = Layout(edges, points=_POINTS, sections=SECTIONS, breaks=breaks)
        layout = layout if part.date else layout._replace(few=math.inf)
        listed = () if variance is None else part.listed(options)
        life = min([part.next_expiry, *(option.expiry for option in listed)]) - part.time
        return tabulated(part.shared, (key, part.setting), exact, part.spot, variance, layout, life)

    return state.by_open_legs(read)
