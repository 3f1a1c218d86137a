"""Nalholm's (2005) static hedge of a barrier option: an expiry hedge, then calendar spreads."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jhlib.checks import Array, Values, choice, common_shape, instance, number, numbers
from jhlib.contracts import (
    SAME_TIME,
    Barrier,
    Call,
    DigitalCall,
    DigitalPut,
    KnockIn,
    Option,
    Put,
    Straddle,
)
from jhlib.hedging.static.barrier_levels import one_barrier
from jhlib.hedging.static.barrier_scenarios import check_static, later_prices
from jhlib.market import Market, check_market
from jhlib.numerics.least_squares import least_squares
from jhlib.pricing.later_prices import Pricer
from jhlib.pricing.portfolio import Portfolio

SHAPES = ("vanilla", "one-sided", "two-sided", "butterfly")
CUTOFF = 0.002  # of the spot: the paper's 0.2 at a spot of 100

States = tuple[Array, Array, Array | None]  # times, spots and variances
Leg = tuple[Option, float]


def _netted(legs: Iterable[Leg]) -> tuple[list[Option], list[float]]:
    totals: dict[Option, float] = defaultdict(float)
    for option, quantity in legs:
        totals[option] += quantity
    held = sorted((o for o in totals if abs(totals[o]) > 1e-12), key=lambda o: (o.expiry, o.strike))
    return held, [totals[option] for option in held]


def _butterfly(
    gap: float, slope: float, reach: float, width: float, top: float | None
) -> list[tuple[float, float]]:
    """Changes of slope, by distance from the barrier, that drop the payoff by twice `gap`.

    Beyond the drop the payoff regains `slope * reach`, by the distance `top` if there is one.
    """
    width = width if gap else 0.0
    drop, far = -2 * gap / width if gap else slope, width + reach
    if top is not None and top <= width:
        raise ValueError(
            f"top must lie more than the width, {width:g}, beyond the barrier, got {top:g} beyond"
        )
    far = far if top is None else top
    climb = slope * reach / (far - width) if reach else slope
    return [(0.0, drop - slope), (width, climb - drop), (far, slope - climb)]


def expiry_hedge(
    barrier: Barrier, shape: str = "butterfly", *, width: float = 1.0, top: float | None = None
) -> Portfolio:
    """Options with the contract's expiry that pay what it pays inside the barrier.

    Beyond the barrier, "vanilla" leaves the option's payoff alone, "one-sided" replaces it by the
    rebate, and "two-sided" by its negative mirror image about the rebate. Those two use a
    digital. "butterfly" is the two-sided hedge with a spread of this `width` for the digital;
    `top` moves its furthest strike, which makes it skewed (Nalholm, 2005, section 3.2.1).
    A knock-in gets the option less the knock-out's hedge, and a pair of digitals for a rebate.

    >>> import jhlib as jh
    >>> print(expiry_hedge(jh.KnockOut(jh.Call(110, 1), up=130), top=135))
    kind  strike  expiry  quantity
    call   110.0     1.0       1.0
    call   130.0     1.0     -41.0
    call   131.0     1.0      45.0
    call   135.0     1.0      -5.0
    """
    side, level = one_barrier(barrier)
    option, expiry, edge = barrier.contract, barrier.expiry, level(barrier.expiry)
    instance("the contract's option", option, Call | Put | Straddle, "a call, put or straddle")
    check_static([option])
    shape, width = choice("shape", shape, SHAPES), number("width", width, above=0)
    outward, digital = (Call, DigitalCall) if side > 0 else (Put, DigitalPut)
    # Measured outward from the barrier: the payoff's excess over the rebate, its slope, its kink.
    rebate = barrier.rebate_at(expiry)
    gap, reach = option.payoff(edge) - rebate, max(side * (edge - option.strike), 0)
    slope = float(side in option.sides) if reach else -float(-side in option.sides)
    kink = len(option.sides)
    if top is not None:
        if shape != "butterfly" or not reach:
            raise ValueError(
                f"top= needs a butterfly and a strike inside the barrier, got shape={shape!r} "
                f"with the strike at {option.strike:g} and the barrier at {edge:g}"
            )
        top = side * (number("top", top, above=0) - edge)
    bends, digitals = [], 0.0
    if shape == "one-sided":
        bends, digitals = [(0.0, -slope)], -gap
    elif shape == "two-sided":
        bends, digitals = [(reach, -kink * bool(reach))], -2 * gap
    elif shape == "butterfly":
        bends = _butterfly(gap, slope, reach, width, top)
        bends.append((bends[-1][0], -kink * bool(reach)))
    # A put would need a strike below zero to mirror a far one; it would be worthless.
    legs: list[Leg] = [
        (outward(edge + side * at, expiry), bend) for at, bend in bends if edge + side * at > 0
    ]
    legs.append((digital(edge, expiry), digitals))
    if shape != "vanilla" and not reach:
        legs.append((outward(option.strike, expiry), -kink))
    if not isinstance(barrier, KnockIn):
        return Portfolio(*_netted([(option, 1.0), *legs]))
    cash = [(kind(edge, expiry), rebate) for kind in (DigitalCall, DigitalPut)]
    return Portfolio(*_netted([*cash, *((leg, -quantity) for leg, quantity in legs)]))


@dataclass(frozen=True, eq=False)
class StaticBarrierHedge(Portfolio):
    """A portfolio, with the times, spots and variances (or None) at which it was `matched`."""

    matched: States | None = None


def _listed(barrier: Barrier, options: Sequence[Option]) -> dict[float, list[Option]]:
    """The options by expiry, one strike each, all worthless while the barrier is intact."""
    side, level = one_barrier(barrier)
    kinds, word = (Call | DigitalCall, "call") if side > 0 else (Put | DigitalPut, "put")
    instance("options", options, list | tuple, f"a list of {word}s")
    listed = defaultdict(list)
    for series in options:
        instance("a hedging option", series, kinds, f"a {word} for a barrier on this side")
        for strike, expiry in np.broadcast(series.strike, series.expiry):
            option = replace(series, strike=strike, expiry=expiry)
            check_static([option])
            number("a hedging option's expiry", expiry, high=barrier.expiry + SAME_TIME, above=0)
            if side * (strike / level(expiry) - 1) < -1e-12:
                raise ValueError(
                    f"a hedge strike must be at or {'above' if side > 0 else 'below'} the barrier, "
                    f"{level(expiry):.10g} at its expiry, got {option!r}"
                )
            listed[round(option.expiry, 11)].append(option)
    if not listed:
        raise ValueError(f"options must list at least one {word}, got none")
    return dict(sorted(listed.items()))


def _match_points(barrier: Barrier, expiries: Array, times: Values) -> tuple[Array, Array]:
    """The match points, and for each the place in `expiries` of the options that serve it."""
    dates = barrier.monitoring_dates
    if times is None:
        last = expiries[-1] + SAME_TIME
        times = np.append(0, expiries[:-1]) if dates is None else dates[dates < last]
    times = np.unique(numbers("match_times", times, 0))
    if dates is not None:
        off = np.abs(times - dates[0] * np.maximum(np.round(times / dates[0]), 1)) > SAME_TIME
        if off.any():
            raise ValueError(f"match_times must be monitoring dates, got {times[off][0]:g}")
    # An option is of use on its expiry date only if a path can wait beyond the barrier for it.
    serving = np.searchsorted(expiries, times + (SAME_TIME if dates is None else -SAME_TIME))
    if not times.size or serving[-1] == expiries.size:
        raise ValueError(
            f"a hedge needs match points before the last listed expiry, {expiries[-1]:g}, "
            f"got {times}"
        )
    return times, serving


def _states(
    barrier: Barrier, levels: Callable[[float], tuple[Values, Values]], times: Array
) -> States:
    side, level = one_barrier(barrier)
    rows, stochastic = [], True
    for time in times.tolist():
        given = levels(time)
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise TypeError(f"levels must return a pair (spots, variances or None), got {given!r}")
        spots, variances = given
        spots, stochastic = numbers("the levels' spots", spots, 0), variances is not None
        if not np.size(spots) or np.any(side * (spots / level(time) - 1) < -1e-12):
            raise ValueError(
                f"levels must give spots on or beyond the barrier, {level(time):g} at time "
                f"{time:g}, got {spots}"
            )
        variances = numbers("the levels' variances", variances, 0) if stochastic else 0.0
        common_shape(spots=spots, variances=variances)
        rows += list(np.broadcast(time, spots, variances))
    time, spot, variance = np.array(rows).T
    return time, spot, variance if stochastic else None


def static_barrier_hedge(
    barrier: Barrier,
    market: Market,
    options: Sequence[Option],
    levels: Callable[[float], tuple[Values, Values]] | None = None,
    *,
    start: Portfolio | None = None,
    match_times: Values = None,
    cutoff: float | None = None,
) -> StaticBarrierHedge:
    """Add listed `options` to an expiry hedge until it matches the contract along the barrier.

    This is the recursion of Nalholm (2005, equations 5 and 6). It begins with `start`, by
    default the "vanilla" `expiry_hedge`. Then, from the last of the `match_times` to the first, it
    buys the options that expire next so that the whole is worth that date's rebate (for a
    knock-in, the option) at the spots and variances `levels(time)`. Match points that share an
    expiry are solved together, by least squares if there are more states than options.

    The default match points are today and each listed expiry but the last, or else all the
    monitoring dates. The default state is the barrier at today's variance; `barrier_levels` finds
    better ones. Singular values below `cutoff`, in money, are dropped: the default is 0.2% of the
    spot, and 0 gives the direct solution.

    >>> import jhlib as jh
    >>> market, barrier = jh.Market(jh.BlackScholes(0.2)), jh.KnockOut(jh.Call(110, 1), up=130)
    >>> hedge = static_barrier_hedge(barrier, market, [jh.Call(130, [0.5, 1])])
    >>> print(hedge.table().round(3))
       kind  strike  expiry  quantity
    0  call   130.0     0.5     0.946
    1  call   110.0     1.0     1.000
    2  call   130.0     1.0    -2.611
    """
    _, level = one_barrier(barrier)
    check_market(market, one_spot=True)
    if barrier.monitoring is None and barrier.breached(market.spot):
        raise ValueError(
            f"the barrier at {level(0):g} is already breached by the spot, {market.spot:g}, so "
            "the contract is now its rebate or a plain option and needs no barrier hedge"
        )
    cutoff = CUTOFF * market.spot if cutoff is None else number("cutoff", cutoff, 0)
    start = expiry_hedge(barrier, "vanilla") if start is None else start
    instance("start", start, Portfolio, "a portfolio such as jh.expiry_hedge(barrier)")
    check_static([barrier.contract, *start.contracts])
    levels = (lambda time: (level(time), market.model.variance)) if levels is None else levels
    instance("levels", levels, Callable, "a function of time such as jh.barrier_levels returns")
    listed = list(_listed(barrier, options).values())
    times, serving = _match_points(barrier, np.array([c[0].expiry for c in listed]), match_times)
    states = time, spot, variance = _states(barrier, levels, times)
    serves = serving[np.searchsorted(times, time)]
    pricer = Pricer(market)

    def prices(contracts: Sequence[Option], rows: Array) -> Array:
        variances = None if variance is None else variance[rows]
        return later_prices(contracts, pricer, time[rows], spot[rows], variances)

    # What is still missing in each state. Options bought for one expiry change earlier states only.
    missing = barrier.owed_on_crossing(*states, pricer)
    missing -= start.stock * spot * np.exp(market.dividends(time))  # dividends buy shares
    legs: list[Leg] = list(zip(start.contracts, start.quantities, strict=True))
    for option, quantity in legs:
        live = time < option.expiry + SAME_TIME
        missing[live] -= quantity * prices([option], live)[:, 0]
    for place in np.unique(serving)[::-1]:
        live = serves <= place
        values = prices(listed[place], live)
        gains = values[serves[live] == place]
        largest = np.linalg.norm(gains, 2)
        if largest < 1e-12 * market.spot:
            raise ValueError(
                f"the options that expire at {listed[place][0].expiry:g} are worthless in the "
                "states they must match; list nearer strikes, or give levels beyond the barrier"
            )
        relative = float(np.clip(cutoff / largest, 1e-14, 1))
        quantities = least_squares(gains, missing[serves == place], cutoff=relative)
        missing[live] -= values @ quantities
        legs += zip(listed[place], quantities, strict=True)
    return StaticBarrierHedge(*_netted(legs), start.stock, states)
