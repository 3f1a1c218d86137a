from dataclasses import replace

import numpy as np
import pytest

import jhlib as jh
from jhlib.quotes.early_exercise import exercise_premiums

MODEL = jh.Merton(0.22, 0.5, -0.15, 0.15)
EXPIRIES = np.array([0.1, 0.25, 0.5, 1])
DIVIDENDS = jh.ZeroCurve(EXPIRIES, [0.0, 0.04, 0.022, 0.025])
TRUTH = jh.Market(MODEL, 102.4, 0.05, DIVIDENDS)


def chain(truth=TRUTH, american=False, strikes=None, half=0.02):
    """Quotes in cents, with no word of the dividend."""
    strikes = np.arange(70.0, 131, 2.5) if strikes is None else strikes
    terms = strikes, EXPIRIES[:, None], american
    table = jh.Quotes.from_market(truth, jh.Call(*terms), jh.Put(*terms)).table
    table = table.assign(price=table.price.round(2)).query("price > 0.05")
    table = table.assign(bid=table.price - half, ask=table.price + half)
    return jh.Quotes(table, truth.spot, rate=truth.rate, american=american)


def forward_error(market):
    return np.abs(market.forward(EXPIRIES) - TRUTH.forward(EXPIRIES)).max()


@pytest.mark.parametrize("seed", range(3))
def test_each_expiry_gets_its_forward_despite_bad_pairs(seed):
    quotes, rng = chain(), np.random.default_rng(seed)
    spoilt = rng.choice([0, 1], len(quotes), p=[0.92, 0.08]) * rng.uniform(0.5, 3, len(quotes))
    table = quotes.table.copy()
    table[["bid", "ask", "price"]] += spoilt[:, None]
    for rate in (0.05, None):
        market = replace(quotes, table=table, rate=rate).implied_market(MODEL)
        assert forward_error(market) < 0.01  # the prices are rounded to this
        assert market.flat_rate == pytest.approx(0.05, abs=5e-4)


def test_a_sloping_curve_of_rates_is_found():
    truth = replace(TRUTH, rate=jh.ZeroCurve([0.5, 1], [0.02, 0.04]))
    market = replace(chain(truth), rate=None).implied_market(MODEL)
    np.testing.assert_allclose(market.discount(EXPIRIES), truth.discount(EXPIRIES), atol=2e-4)


def test_early_exercise_is_allowed_for():
    quotes = chain(american=True)
    ignored = forward_error(replace(quotes, american=False).implied_market(MODEL))
    assert forward_error(quotes.implied_market(MODEL)) < ignored / 3
    found = replace(quotes, rate=None).implied_market(MODEL)
    assert found.interest(1) == pytest.approx(0.05, abs=0.005)


def test_the_premium_is_that_of_the_pide_without_jumps():
    market = jh.Market(jh.BlackScholes(0.3), 100, jh.ZeroCurve([0.5, 1], [0.03, 0.06]), 0.05)
    for option in (jh.Call, jh.Put):
        contract = option([80, 100, 120], [[0.3], [1.5]], american=True)
        table = jh.Quotes.from_market(market, contract).table
        expected = table.price - jh.price(replace(contract, american=False), market).ravel()
        np.testing.assert_allclose(exercise_premiums(table, market), expected, 0.03, 2e-3)


def test_a_stale_spot_is_replaced_and_the_fit_finds_the_truth():
    with pytest.warns(UserWarning, match="imply a spot"):
        quotes = jh.read_quotes(chain().table, 104, rate=0.05, american=False)
    market = quotes.implied_market(jh.Merton(0.3, 1, -0.1, 0.1))
    assert market.spot == quotes.implied_spot and forward_error(market) < 0.01
    fit = jh.calibrate(quotes.out_of_the_money(), market)
    assert fit.inside_spread == 1
    np.testing.assert_allclose(fit.parameters.value, [0.22, 0.5, -0.15, 0.15], rtol=0.05)


def test_it_says_what_it_assumed():
    quotes = chain()
    with pytest.warns(UserWarning, match="not implied but assumed.*no dividend"):
        market = quotes.where(quotes.table.kind == "put").implied_market(MODEL)
    assert market == jh.Market(MODEL, 102.4, 0.05)
    with pytest.warns(UserWarning, match="taken to be European, as .* below exercise value"):
        assert forward_error(replace(quotes, american=None).implied_market(MODEL)) < 0.01
    with pytest.warns(UserWarning, match="taken to be American"):
        replace(chain(american=True, strikes=[100, 130]), american=None).implied_market(MODEL)


def test_a_rate_that_the_quotes_do_not_settle_is_asked_for():
    with pytest.raises(ValueError, match=r"do not settle it.*pass rate="):
        replace(chain(strikes=[100, 102, 104], half=0.2), rate=None).implied_market(MODEL)
