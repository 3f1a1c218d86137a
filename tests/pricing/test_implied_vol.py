import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import jhlib as jh

MODEL = jh.BlackScholes(0.2)


@given(st.floats(0.01, 2), st.floats(1e-4, 10), st.sampled_from([jh.Call, jh.Put, jh.Straddle]))
def test_recovers_the_volatility(sigma, expiry, kind):
    market = jh.Market(jh.BlackScholes(sigma), 100, 0.03, 0.01)
    scores = np.linspace(-2, 2, 9)
    contract = kind(market.forward(expiry) * np.exp(scores * min(sigma * expiry**0.5, 1)), expiry)
    found = jh.implied_vol(jh.price(contract, market), contract, market)
    np.testing.assert_allclose(found, sigma, rtol=1e-9)


def test_far_wings_keep_their_digits():
    market, calls = jh.Market(MODEL), jh.Call([200, 300, 500], 1)
    np.testing.assert_allclose(jh.implied_vol(jh.price(calls, market), calls, market), 0.2, 1e-12)


def test_a_price_outside_its_bounds_names_the_bound():
    with pytest.raises(ValueError, match=r"1529\.75.*lower bound, 1541\.516"):
        jh.implied_vol(1529.75, jh.Call(2600, 133 / 252), jh.Market(MODEL, 4127.83, 0.01))
    with pytest.raises(ValueError, match=r"upper bound, 19\.207"):
        jh.implied_vol(100, jh.Call(80, 0.1), jh.Market(MODEL, 19.4, 0.05, 0.1))


def test_an_array_gives_nan_and_one_warning():
    with pytest.warns(UserWarning, match="3 of 4 prices.*2 below.*1 at or above") as caught:
        found = jh.implied_vol([10.4506, 1, -1, 101], jh.Call(100, 1), jh.Market(MODEL))
    assert len(caught) == 1
    np.testing.assert_allclose(found, [0.2, np.nan, np.nan, np.nan], atol=1e-5)


def test_no_time_value_tells_no_volatility_except_at_the_forward():
    with pytest.warns(UserWarning, match="2 with no time value"):
        found = jh.implied_vol([20, 0, 0], jh.Call([80, 100, 120], 1), jh.Market(MODEL, rate=0))
    np.testing.assert_equal(found, [np.nan, 0, np.nan])


@pytest.mark.parametrize(("american", "price"), [(False, 5.5735), (True, 6.0904)])
def test_one_missing_price_gives_one_nan(american, price):
    prices = pd.Series([price, None], dtype="Float64")
    with pytest.warns(UserWarning, match="1 of 2 prices.*1 missing"):
        found = jh.implied_vol(prices, jh.Put(100, 1, american), jh.Market(MODEL))
    np.testing.assert_allclose(found, [0.2, np.nan], atol=1e-5)


def test_the_search_converges_from_its_first_guess_everywhere():
    total, score = np.meshgrid(np.geomspace(1e-4, 8, 40), np.linspace(0, 12, 49))
    market, strike = jh.Market(MODEL, 1, 0), np.exp(score * total)
    prices = norm.cdf(total / 2 - score) - strike * norm.cdf(-total / 2 - score)
    np.testing.assert_allclose(jh.implied_vol(prices, jh.Call(strike, 1), market), total, 1e-9)
