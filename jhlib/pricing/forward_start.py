"""Forward-start options, under models whose returns are independent of the past."""

from dataclasses import replace

import numpy as np

from jhlib.checks import plain
from jhlib.contracts import ForwardStart
from jhlib.market import Market
from jhlib.pricing.european import Greeks, Method, european, result_shape


def forward_start(contract: ForwardStart, market: Market, method: Method) -> Greeks:
    """On its start date the option is worth a known number of shares, so today it is too."""
    market.model.with_constant_sigma("a forward start", "jh.Merton and jh.Kou are such models")
    start, expiry = contract.start, contract.expiry
    result_shape(strike=contract.strike, expiry=expiry, start=start, spot=market.spot)
    # Discounting the strike here, at the forward rate and yield, allows for curves.
    strike = contract.strike * np.exp(-market.growth(start, expiry))
    option = replace(contract.contract, strike=strike, expiry=expiry - start)
    in_shares = european(option, Market(market.model, 1.0, 0.0), method, price_only=True)
    delta = np.exp(-market.dividends(expiry)) * in_shares.price
    price = market.spot * delta
    return Greeks(plain(price), plain(delta + 0 * price), plain(0 * price))
