"""Arrays of strikes, expiries and spots, priced with as few solves as will do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jhlib.checks import Array, Values, affordable, plain
from jhlib.contracts import Barrier, Claim, Option
from jhlib.market import Market
from jhlib.pricing.european import Greeks, result_shape
from jhlib.pricing.no_randomness import certain_greeks
from jhlib.pricing.pide.backward import solve_equation
from jhlib.pricing.pide.equation import Equation, pricing_equation
from jhlib.pricing.pide.forward import solve_forward
from jhlib.pricing.pide.grid import plan
from jhlib.progress import tracked

MAX_WORK = 1_000_000_000  # points of all the grids of one call
LEAST_WORK = 100_000  # setting up a solve costs as much as this many points


def check_work(claim: Claim, equation: Equation, accuracy: float, solves_each: int = 1) -> None:
    """Refuse an array of contracts that would take hours, judging by the longest."""
    strikes, expiries = np.broadcast_arrays(claim.strike, claim.expiry)
    if strikes.size < 10 or not expiries.any():
        return
    solves = np.unique(strikes + 1j * expiries).size * solves_each
    longest = claim.with_terms(strikes.flat[expiries.argmax()], expiries.max())
    each = max(plan(longest, equation, 0.0, accuracy).points(1), LEAST_WORK)
    units = f"points, in {solves:,} solutions of the PIDE"
    affordable(solves * each, MAX_WORK, units, "ask for fewer contracts at once")


def single_contracts(claim: Claim, shape: tuple[int, ...]) -> Iterator[tuple[Claim, Array]]:
    """Each distinct contract in an array of them, with its places in the flat array."""
    terms = claim.strike + 1j * claim.expiry
    for one in tracked("prices", np.unique(terms).tolist()):
        yield claim.with_terms(one.real, one.imag), np.flatnonzero(np.full(shape, terms == one))


def backward_greeks(claim: Claim, market: Market, accuracy: float, time: float = 0.0) -> Greeks:
    """One solve for each contract, or for each expiry if prices scale with the strike.

    A `time` must be before the first monitoring date.
    """
    equation, asked = pricing_equation(market), claim
    shape = result_shape(strike=claim.strike, expiry=claim.expiry, spot=market.spot)
    spot, unit, digital = np.broadcast_to(market.spot, shape).ravel(), np.ones(1), False
    if isinstance(claim, Option) and market.model.scale_free:
        unit, digital = np.broadcast_to(claim.strike, shape).ravel(), claim.digital
        claim = replace(claim, strike=1.0)
    check_work(claim, equation, accuracy)
    spot, table = spot / unit, np.empty((3, spot.size))
    for one, chosen in single_contracts(claim, shape):
        date = min(time, one.expiry)
        if isinstance(one, Barrier) and equation.sigma == 0 and not equation.jumps:
            found = certain_greeks(one, equation, spot[chosen], date)
        else:
            found = solve_equation(one, equation, accuracy, name=asked).greeks(date, spot[chosen])
        table[:, chosen] = found.price, found.delta, found.gamma
    table *= unit ** (np.array([[1], [0], [-1]]) - digital)
    return Greeks(*(plain(row.reshape(shape)) for row in table))


def has_forward_equation(claim: Claim, market: Market) -> bool:
    """Whether `forward_price` applies."""
    vanilla = isinstance(claim, Option) and not (claim.american or claim.digital)
    return vanilla and np.ndim(market.spot) == 0 and market.spot > 0


def forward_price(option: Option, market: Market, accuracy: float) -> Values:
    """European calls, puts or straddles of all strikes and expiries from the forward equation."""
    result_shape(strike=option.strike, expiry=option.expiry)
    prices = solve_forward(market, np.max(option.expiry, initial=0), accuracy=accuracy)
    legs = (prices.call if side > 0 else prices.put for side in option.sides)
    return sum(leg(option.strike, option.expiry) for leg in legs)
