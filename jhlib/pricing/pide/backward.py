"""`solve`: the value of one claim at every date and spot, on grids as fine as it needs."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np

from jhlib.checks import Array, instance, number
from jhlib.contracts import Barrier, Claim, KnockIn
from jhlib.market import Market, check_market
from jhlib.pricing.pide.equation import Equation, Field, pricing_equation
from jhlib.pricing.pide.grid import ACCURACY, Grid, check_accuracy, plan
from jhlib.pricing.pide.scheme import Scheme
from jhlib.pricing.pide.surface import Layer, Layers, Surface, extrapolate
from jhlib.progress import progress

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


def _refined(layer: Callable[[int], Layer], claim: Claim, accuracy: float, name: object) -> Layers:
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


def layer(
    claim: Claim, equation: Equation, grid: Grid, level: int, source: Field | None = None
) -> Layer:
    """The plain second-order solution on one level of a grid."""
    scheme = Scheme(equation, grid, level, claim if isinstance(claim, Barrier) else None)
    paid = None if source is None else scheme.sample("source(S, t)", source)
    return Layer(scheme, *scheme.value(claim, paid))


def solve_equation(
    claim: Claim,
    equation: Equation,
    accuracy: float = ACCURACY,
    source: Field | None = None,
    name: object = None,
) -> Surface:
    """`solve` for an equation that need not come from a market. Warnings speak of `name`."""
    accuracy = check_accuracy(accuracy)

    def layers_from(start: float) -> Layers:
        grid = plan(claim, equation, start, accuracy)
        solver = partial(layer, claim, equation, grid, source=source)
        # At the usual accuracy a solve is over before a bar would show, and need not pay for one.
        with progress("solving", 1) if accuracy < ACCURACY else nullcontext():
            return _refined(solver, claim, accuracy, name)

    plain = solve_equation(claim.option, equation, accuracy) if isinstance(claim, KnockIn) else None
    signed = source is not None or any(intensity < 0 for intensity, _ in equation.jumps)
    return Surface(claim, layers_from, plain, signed)


def solve(
    contract: Claim, market: Market, *, accuracy: float = ACCURACY, source: Field | None = None
) -> Surface:
    """Solve the pricing equation of a jump diffusion (He et al., 2005, section 2).

    The result has `.price`, `.greeks` and `.exercise`, each of a date and a spot.
    `accuracy` is the error aimed at, as a fraction of the spot, from 1e-8 to 1e-2.
    `source(spots, time)` is cash paid to the holder, a year, until exercise or a barrier.

    A digital is good to ten times `accuracy`, of its payout. Three things cost accuracy: a step
    of sigma(S, t) in S, a sigma near zero beside a barrier, and a reading close to a barrier just
    before a monitoring date. Two moving barriers must keep a fixed ratio. Any change of sigma in
    time is followed if it lasts a day; for a briefer one, give the function an attribute
    `shortest_change`, in years.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.15, 0.1, -0.9, 0.45), rate=0.05)
    >>> surface = solve(jh.Put(100, 0.25, american=True), market)
    >>> round(surface.price(0, 100), 3), surface.exercise(0.1, [80, 100])
    (3.241, array([ True, False]))
    """
    instance("contract", contract, Claim, "a contract such as jh.Call(100, 1)")
    check_market(market)
    number("the contract's strike", contract.strike)
    number("the contract's expiry", contract.expiry)
    if source is not None and not callable(source):
        raise TypeError(f"source must be a function of spots and a time, got {source!r}")
    surface = solve_equation(contract, pricing_equation(market), accuracy, source)
    surface.price(0.0, contract.strike)  # so that an error comes now, not at the first reading
    return surface
