"""The safety net: when two levels of a grid disagree by more than expected, add finer ones."""

import warnings
from collections.abc import Callable

import numpy as np

from jhlib.checks import Array
from jhlib.contracts import Claim
from jhlib.pricing.pide.surface import Layer, Layers, extrapolate

FINEST = 4
AFFORDABLE = 3_000_000  # nodes times steps
TOLERATED = 20  # times the accuracy asked for, before a warning
DIGITAL_SCALE = 10.0  # a digital pays 1, not a spot, and its step is harder to resolve than a kink


def _relative(errors: Array, layer: Layer, claim: Claim) -> Array:
    spots = layer.scheme.nodes * layer.scheme.frame[-1]
    size = DIGITAL_SCALE if claim.option.digital else np.maximum(spots, claim.strike)
    return np.abs(errors) / np.maximum(size, np.abs(layer.values[-1]))


def _suspected_error(layers: Layers, claim: Claim) -> float:
    """What extrapolation usually leaves, given the gap between the levels."""
    coarse, fine = layers
    values = fine.values[-1]
    gap = _relative(values[fine.scheme.shared] - coarse.values[-1], coarse, claim).max()
    if fine.stop is None:
        return 3 * gap**1.5
    # An exercise boundary falls anywhere in its cell, at a cost of up to h^2 gamma / 8.
    cells, live = np.maximum(np.diff(fine.scheme.nodes), 1e-300), fine.scheme.live
    bends = np.zeros(values.size)
    bends[1:-1] = np.abs(np.diff(np.diff(values) / cells)) * np.minimum(cells[1:], cells[:-1])
    bends[1:] *= np.diff(fine.stop[-1])
    bends[: max(live.start + 1, 2)] = bends[live.stop :] = 0
    boundary = _relative(bends / 16, fine, claim).max()
    return max(3 * gap**1.5, boundary)


def refined(layer: Callable[[int], Layer], claim: Claim, accuracy: float, name: object) -> Layers:
    """The coarsest two levels that seem to reach the accuracy, given a solver of any level.

    The claim may stand in for others, so a warning speaks of `name`.
    """
    fine = layer(1)  # first, as it is the one that may be too large
    layers = layer(0), fine
    grid, error, where = fine.scheme.grid, _suspected_error(layers, claim), ""
    for level in range(2, FINEST + 1):
        if error <= accuracy or grid.points(level) > AFFORDABLE:
            break
        finer = layers[1], layer(level)
        before, after = (extrapolate(pair, grid.dates[-1]) for pair in (layers, finer))
        changes = _relative(after[finer[1].scheme.shared] - before, finer[0], claim)
        error, layers = changes.max() / 3, finer
        moneyness = finer[0].scheme.spots[-1, changes.argmax()] / claim.strike
        where = f" near {moneyness:.3g} times the strike"
    if error > TOLERATED * accuracy:
        name = name or f"the {type(claim).__name__} that expires at {claim.expiry:g}"
        warnings.warn(
            f"the PIDE solver aimed at an error of {accuracy:g} of the spot, but may be out by "
            f"{error:.0e}{where}: the value of {name} is too sharp for its largest grid, as "
            "happens when sigma is near zero",
            stacklevel=2,
        )
    return layers
