from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhlib as jh

MERTON = jh.Merton(0.2, 1, -0.1, 0.15)
YIELDS = jh.ZeroCurve([0.25, 0.5, 1], [0.0, 0.08, 0.05])
MARKET = jh.Market(MERTON, 100, jh.ZeroCurve([0.4, 1], [0.02, 0.04]), YIELDS)


@pytest.mark.parametrize("method", ["series", "fourier", "pide", "forward"])
def test_a_european_price_sees_the_yield_to_its_own_expiry(method):
    flat = [
        jh.price(jh.Straddle(105, time), replace(MARKET, dividend=flat))
        for time, flat in zip(YIELDS.times, YIELDS.rates, strict=True)
    ]
    found = jh.price(jh.Straddle(105, YIELDS.times), MARKET, method)
    assert_allclose(found, flat, atol=1e-10 if method in ("series", "fourier") else 5e-4)


def test_a_later_date_sees_the_forward_yields():
    later = MARKET.after(0.3, MARKET.forward(0.3))
    assert_allclose(later.forward([0.1, 0.7, 2]), MARKET.forward([0.4, 1, 2.3]))


def test_a_world_replaces_the_rate_and_keeps_the_dividends():
    assert MARKET.growth(0.25, 0.5, jh.World(MERTON, 0.12)) == pytest.approx(0.03 - 0.04)


def test_a_forward_start_is_an_option_on_its_start_date():
    then = jh.price(jh.Call(1.05, 0.7), MARKET.after(0.3, 1))
    found = jh.price(jh.ForwardStart(jh.Call(1.05, 1), 0.3), MARKET)
    assert found == pytest.approx(then * MARKET.forward(0.3) * MARKET.discount(0.3))


def test_an_american_call_waits_for_the_dividends_to_start():
    # Nobody exercises before they do, so today's value averages the value then.
    market = jh.Market(jh.BlackScholes(0.2), 100, 0.03, YIELDS)
    sizes, chances = jh.LognormalJumps(0.01 * 0.25, 0.1).nodes(2000)
    then = jh.price(jh.Call(95, 0.75, True), market.after(0.25, 100 * sizes))
    found = jh.price(jh.Call(95, 1, True), market)
    assert found == pytest.approx(market.discount(0.25) * chances @ then, abs=5e-4)
    assert found > jh.price(jh.Call(95, 1), market) + 0.1  # early exercise matters here


def test_one_dividend_due_in_days_is_a_valid_yield():
    assert jh.ZeroCurve([1 / 365], [3.65]).integral(1 / 365) == pytest.approx(0.01)
    with pytest.raises(ValueError, match="at most 2, got 3"):
        jh.ZeroCurve([1], [3])


def test_the_hedged_mean_under_a_curve_is_the_price():
    call = jh.Call(100, 0.6)
    assert jh.mean_variance(call, MARKET).mean == pytest.approx(jh.price(call, MARKET), abs=5e-4)
    assert np.isclose(jh.implied_vol(8, call, MARKET), jh.implied_vol(8, call, flat_at(0.6)))


def flat_at(time):
    return jh.Market(MERTON, 100, MARKET.interest(time) / time, MARKET.dividends(time) / time)
