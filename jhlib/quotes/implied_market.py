"""A market whose forwards, and if need be whose interest rates, are those that quotes imply."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from jhlib.market import Market, ZeroCurve
from jhlib.quotes import parity
from jhlib.quotes.early_exercise import exercise_premiums

SETTLED = 0.005  # the largest standard error at which the quotes settle the interest rate
PREMIUM_DOUBT = 0.25  # the share of a premium for early exercise that may be the model's fault
MAX_ROUNDS = 15


def _rate(both: Any) -> float | ZeroCurve:
    """One rate if it suits every expiry, and else a curve through those that settle their own."""
    found = {time: parity.discount_factor(part) for time, part in both.groupby("expiry")}
    times, (discounts, errors) = np.array(list(found)), np.transpose(list(found.values()))
    rates = -np.log(discounts.clip(1e-9)) / times
    errors = np.where(np.abs(rates) < 0.5, errors / discounts.clip(1e-9) / times, np.inf)
    if (errors**-2).sum() < SETTLED**-2:
        raise ValueError(
            "these quotes have no interest rate, and their calls and puts do not settle it to "
            f"within {SETTLED:.1%}; pass rate= to read_quotes"
        )
    flat, own = float(np.average(rates, weights=errors**-2)), errors < SETTLED / 5
    if (np.abs(rates - flat) < 3 * errors + SETTLED / 5)[own].all():
        return flat
    return ZeroCurve(tuple(times[own]), tuple(rates[own]))


def _with_forwards(market: Market, both: Any, find_rate: bool) -> Market:
    market = replace(market, rate=_rate(both)) if find_rate else market
    forward = parity.forwards(both, market).forward
    times = forward.index.to_numpy()
    paid = market.interest(times) - np.log(forward.to_numpy() / market.spot)
    try:
        return replace(market, dividend=ZeroCurve(tuple(times), tuple(paid / times)))
    except ValueError:
        raise ValueError(
            f"no dividends lead from a spot of {market.spot:g} to the forwards that calls and puts "
            f"imply, {forward.round(2).tolist()[:6]}; check the spot and the expiries"
        ) from None


def _little_exercised(both: Any, market: Market) -> Any:
    """The pairs nearest the money, and for the rate a few below it, where premiums are small."""
    chosen = set()
    for time, part in both.groupby("expiry"):
        moneyness = part.strike / market.forward(time)
        below = part.index[moneyness.between(0.6, 1)]
        chosen |= {*(moneyness - 1).abs().nsmallest(parity.NEAREST).index}
        chosen |= {*below[:: below.size // 20 + 1]}
    return both.loc[sorted(chosen)]


def _as_european(both: Any, market: Market) -> Any:
    call, put = (
        exercise_premiums(both.assign(kind=kind, price=both[kind]), market)
        for kind in ("call", "put")
    )
    noise = np.hypot(both.noise, PREMIUM_DOUBT * (call + put))
    return both.assign(call=both.call - call, put=both.put - put, noise=noise)


def _guess_american(table: Any, spot: float) -> bool:
    """Nobody offers an American option for less than exercising it would pay."""
    side = (table.kind == "call") * 1.0 - (table.kind == "put")
    cheap = int((table.ask.fillna(table.price) < side * (spot - table.strike) - spot / 200).sum())
    european = cheap > max(2, len(table) / 200)
    because = f"European, as {cheap} are offered below exercise value" if european else "American"
    warnings.warn(
        f"the exercise style is not given, and the options are taken to be {because}; pass "
        "american= to read_quotes",
        stacklevel=4,
    )
    return not european


def implied_market(quotes: Any, model: Any) -> Market:
    """See `Quotes.implied_market`."""
    spot = quotes.implied_spot if quotes.stale_spot else quotes.spot
    both, find_rate = parity.pairs(quotes.table), quotes.rate is None
    if both.empty:
        market = quotes.market(model)
        given = "the dividend that was given" if quotes.dividend else "no dividend"
        warnings.warn(
            "no strike has both a call and a put, so the forwards are not implied but assumed, "
            f"from the spot of {quotes.spot:g}, the rate and {given}; if the file has both, call "
            "implied_market before out_of_the_money",
            stacklevel=3,
        )
        return market
    american = _guess_american(quotes.table, spot) if quotes.american is None else quotes.american
    market = Market(model, spot, 0.03 if find_rate else quotes.rate)
    market = _with_forwards(market, both, find_rate and not american)
    if american:  # the premiums need the forwards, and the forwards need the premiums
        both = _little_exercised(both, market)
        times = both.expiry.unique()
        for _ in range(MAX_ROUNDS):
            before, market = market, _with_forwards(market, _as_european(both, market), find_rate)
            moves = market.forward(times) / before.forward(times) - 1
            if np.abs([moves, market.interest(times) - before.interest(times)]).max() < 2e-5:
                break
    return market
