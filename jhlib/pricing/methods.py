"""`price` and `greeks`, which pick a method that fits the contract and the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from jhlib.checks import Values, choice, instance, plain
from jhlib.contracts import Claim, Contract, ForwardStart, Option
from jhlib.market import Market, check_market
from jhlib.pricing.european import AllGreeks, Greeks, european, forward_start
from jhlib.pricing.fourier import NOISE, fourier
from jhlib.pricing.pide.batch import backward_greeks, forward_price, has_forward_equation
from jhlib.pricing.pide.grid import ACCURACY, check_accuracy
from jhlib.pricing.portfolio import Portfolio, Sold
from jhlib.pricing.series import series

EUROPEAN_METHODS = {"series": series, "fourier": fourier}
METHODS = (*EUROPEAN_METHODS, "pide", "forward")


def has_formula(contract: Contract, market: Market) -> bool:
    """Whether a series or a Fourier integral gives the price."""
    return isinstance(contract, Option) and not contract.american and market.model.scale_free


def never_exercised(option: Option, market: Market) -> bool:
    """Whether waiting always beats early exercise, as for a call on a stock without dividends."""
    times = np.array([0, *(market.knots or [1])])
    rates, yields = np.diff(market.interest(times)), np.diff(market.dividends(times))
    return not option.digital and all(
        (side * rates >= 0).all() and (side * yields <= 0).all() for side in option.sides
    )


def _value(
    contract: Any, market: Market, method: str | None, accuracy: float, price_only: bool
) -> Greeks:
    instance("contract", contract, Sold | ForwardStart, "a contract such as jh.Call(100, 1)")
    check_market(market)
    if isinstance(contract, Portfolio):
        zero = 0 * market.spot
        in_variance = None if market.model.variance is None else zero
        totals = [contract.stock * market.spot, contract.stock + zero, zero, in_variance]
        for option, units in contract.legs:
            leg = vars(_value(option, market, method, accuracy, price_only)).values()
            rows = zip(totals, leg, strict=True)
            totals = [None if a is None or b is None else plain(a + units * b) for a, b in rows]
        return Greeks(*totals)
    accuracy = check_accuracy(accuracy)
    if method is None:
        if isinstance(contract, Option) and contract.american and never_exercised(contract, market):
            contract = replace(contract, american=False)
        method = "series" if market.model.lognormal_terms() else "fourier"
        if isinstance(contract, Claim) and not has_formula(contract, market):
            many = np.size(contract.strike) > 1 or np.size(contract.expiry) > 1
            quicker = price_only and many and has_forward_equation(contract, market)
            method = "forward" if quicker else "pide"
    if isinstance(contract, ForwardStart):
        choice("the method for a forward start", method, EUROPEAN_METHODS)
        return forward_start(contract, market, EUROPEAN_METHODS[method])
    if choice("method", method, METHODS) == "pide":
        return backward_greeks(contract, market, accuracy)
    if method == "forward":
        if not (price_only and has_forward_equation(contract, market)):
            raise ValueError(
                "method='forward' gives prices, not greeks, of European calls, puts and straddles "
                f"at one spot, got {contract!r} at spot {market.spot}; use method='pide'"
            )
        return Greeks(forward_price(contract, market, accuracy), None, None)
    if not has_formula(contract, market):
        raise ValueError(
            f"method={method!r} prices European options under a constant volatility, "
            f"got {contract!r} under {market.model!r}; use method='pide'"
        )
    noise = NOISE if method == "fourier" else 0.0
    return european(contract, market, EUROPEAN_METHODS[method], price_only, noise)


def price(
    contract: Contract, market: Market, method: str | None = None, *, accuracy: float = ACCURACY
) -> Values:
    """Today's price, in the money of the spot.

    - `contract`: an option, a barrier option, a forward start or a `Portfolio`.
    - `market`: the model, spot, rate and dividend yield.
    - `method`: "series" (Black-Scholes' formula when there are no jumps), "fourier", "pide"
      (American options, barriers and local volatility) or "forward" (the PIDE in strike and
      expiry, for many European options at once). None picks one that applies.
    - `accuracy`: the error that the last two aim at, as a fraction of the spot, from 1e-8 to
      1e-2. The first two are good to 1e-10 whatever it is.

    The result is a float, or an array of the shape that strike, expiry and spot broadcast to.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.2, 1, -0.5, 0.4), spot=100, rate=0.05)
    >>> round(jh.price(jh.Call(100, 1), market), 6)
    23.820921
    >>> jh.price(jh.Put([90, 100], 1, american=True), market).round(2)
    array([15.5 , 19.95])
    """
    return _value(contract, market, method, accuracy, price_only=True).price


def greeks(
    contract: Contract, market: Market, method: str | None = None, *, accuracy: float = ACCURACY
) -> AllGreeks:
    """The price and its slopes, with the arguments of `price`. Each has the shape of the price.

    - `.price`, `.delta` (in shares) and `.gamma` (in shares for each unit of the spot).
    - `.vega`: for a whole unit of `sigma`, so a hundredth of it for a point. With a stochastic
      variance that is a unit of sqrt(v0). For `NormalInverseGaussian` and `CGMY` it is a unit of
      the standard deviation of a year's log return, when jumps of all sizes come more often.
    - `.theta`: for each year that passes.
    - `.rho`: for a whole unit of the interest rate.
    - `.variance_delta`: for a unit of a stochastic variance, or None if the model has none.

    Vega, theta and rho price the contract again when they are first read. They are good to about
    six digits with a formula, and three with the PIDE.

    >>> import jhlib as jh
    >>> found = jh.greeks(jh.Call(100, 1), jh.Market(jh.BlackScholes(0.2)))
    >>> round(found.delta, 4), round(found.vega, 3), round(found.theta, 3), round(found.rho, 3)
    (0.6368, 37.524, -6.414, 53.232)
    """
    from jhlib.pricing.sensitivities import Slopes  # which calls `price`

    found = _value(contract, market, method, accuracy, price_only=False)
    return AllGreeks(found, Slopes(contract, market, method, accuracy))
