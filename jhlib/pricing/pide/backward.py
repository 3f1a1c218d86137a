"""`solve`: the value of one claim at every date and spot."""

from functools import partial

from jhlib.checks import instance, number
from jhlib.contracts import Barrier, Claim, KnockIn
from jhlib.market import Market, check_market
from jhlib.pricing.pide.equation import Equation, Field, pricing_equation
from jhlib.pricing.pide.grid import ACCURACY, Grid, check_accuracy, plan
from jhlib.pricing.pide.refine import refined
from jhlib.pricing.pide.scheme import Scheme
from jhlib.pricing.pide.surface import Layer, Layers, Surface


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
        return refined(partial(layer, claim, equation, grid, source=source), claim, accuracy, name)

    plain = solve_equation(claim.option, equation, accuracy) if isinstance(claim, KnockIn) else None
    signed = source is not None or any(intensity < 0 for intensity, _ in equation.jumps)
    return Surface(claim, layers_from, plain, signed)


def solve(
    contract: Claim, market: Market, *, accuracy: float = ACCURACY, source: Field | None = None
) -> Surface:
    """Solve the pricing equation of a jump diffusion (He et al., 2005, section 2).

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
