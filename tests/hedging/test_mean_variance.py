from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jhlib as jh

T = 0.25
DEFAULT = jh.World(jh.JumpToZero(0.2, 0.05), drift=-0.05)
MERTON = jh.World(jh.Merton(0.2, 2, -0.1, 0.15), drift=0.12)
HEAVY = jh.World(jh.Kou(0.15, 1, 0.35, 3.05, 3.08), drift=0.1)
MARKET = jh.Market(DEFAULT.model)
UP_CALL, DOWN_PUT = jh.KnockOut(jh.Call(100, T), up=120), jh.KnockOut(jh.Put(100, T), down=80)
CALLS = [jh.Call(strike, T) for strike in range(80, 131, 10)]
BID, ASK = [21.01, 11.50, 4.22, 0.91, 0.11, 0.01], [21.05, 11.87, 5.01, 1.50, 0.32, 0.02]


def hedging(claim=UP_CALL, options=CALLS, bid=BID, ask=ASK, delta="optimal", world=DEFAULT):
    return jh.StaticHedging(claim, options, bid, ask, MARKET, world, delta)


@pytest.fixture(scope="module")
def problem():
    return hedging()


# The reference values come from closed-form means and a quadrature for the variance.
@pytest.mark.parametrize(
    ("claim", "delta", "mean", "variance", "value", "least_xi"),
    [
        (UP_CALL, "diffusion", 3.3245, 21.949, -4.8417, 0.1095),
        (UP_CALL, "optimal", 3.0066, 9.639, -4.2958, 0.0196),
        (DOWN_PUT, "diffusion", 2.5181, 28.760, -4.5630, 0.1095),
        (DOWN_PUT, "optimal", 3.0000, 13.478, -4.1073, 0.0196),
    ],
)
def test_the_papers_examples(claim, delta, mean, variance, value, least_xi):
    found, static = jh.mean_variance(claim, MARKET, DEFAULT, delta), hedging(claim, delta=delta)
    assert found.mean == pytest.approx(mean, abs=1e-4)
    assert found.variance == pytest.approx(variance, abs=2e-3)
    assert static.best_value(0.5).value(0.5) == pytest.approx(value, abs=3e-4)
    assert static.least_xi == pytest.approx(least_xi, abs=1e-4)


@pytest.mark.parametrize("world", [DEFAULT, MERTON, HEAVY])
@pytest.mark.parametrize("claim", [jh.Call(105, 1), jh.DigitalPut(95, T)])
def test_the_two_hedges_are_mertons_and_local_risk_minimisation(claim, world):
    market = jh.Market(world.model, 100, 0.05, 0.02)
    diffusion, optimal = (
        jh.mean_variance(claim, market, world, d) for d in ("diffusion", "optimal")
    )
    assert diffusion.mean == pytest.approx(jh.price(claim, market), abs=1e-4)
    assert optimal.mean == pytest.approx(jh.LocalRisk.value(claim, market, world), abs=1e-4)
    ours, lrm = (
        jh.holdings(s, claim, market, world) for s in (jh.MeanVarianceHedge(), jh.LocalRisk())
    )
    assert ours.stock == pytest.approx(lrm.stock, abs=2e-4)


@pytest.mark.parametrize("delta", ["diffusion", "optimal"])
def test_the_variance_of_a_short_lived_claim_is_its_local_risk(delta):
    # Far from the strike and close to expiry, m is the payoff. Heavy tails test the grid's edge.
    from scipy.integrate import quad

    def expected(f):
        return quad(lambda x: f(np.exp(x)) * 0.35 * 3.05 * np.exp(-3.05 * x), np.log(1.5), 60)[0]

    risk = expected(lambda j: (100 * j - 150) ** 2)
    if delta == "optimal":
        risk -= expected(lambda j: (100 * j - 150) * (j - 1)) ** 2 / HEAVY.model.total_variance
    found = jh.mean_variance(jh.Call(150, 1e-4), MARKET, HEAVY, delta)
    assert found.variance == pytest.approx(1e-4 * risk, rel=2e-3)


@pytest.mark.parametrize(
    ("claim", "delta"),
    [
        (jh.Put(100, T), "diffusion"),
        (jh.KnockOut(jh.Call(95, T), down=90, rebate=2), "optimal"),
    ],
)
def test_the_back_test_has_these_moments(claim, delta):
    market = replace(MARKET, dividend=0.03)
    exact = jh.mean_variance(claim, market, MERTON, delta)
    run = jh.backtest(jh.MeanVarianceHedge(delta), claim, market, MERTON, 200, 16_000, premium=0)
    found = run.summary()
    for row, target in ("mean", -exact.mean), ("standard deviation", exact.variance**0.5):
        assert abs(found.loc[row, "value"] - target) < 4 * found.loc[row, "standard error"]


@pytest.mark.parametrize("monitoring", [None, 3])
def test_a_knock_in_is_the_plain_option_less_the_knock_out(monitoring):
    put = jh.Put(100, T)
    into, out = (kind(put, down=90, monitoring=monitoring) for kind in (jh.KnockIn, jh.KnockOut))
    direct = jh.mean_variance(into, MARKET, MERTON)
    parity = hedging(out, [put], 0, 0, world=MERTON).position([1])
    assert (direct.mean, direct.variance) == pytest.approx((parity.mean, parity.variance), rel=1e-3)


def test_a_hedged_knock_in_leaves_the_risk_of_its_knock_out_with_the_plain_option():
    put, hedge = jh.Put(100, T), jh.Put(85, T)
    into, out = (kind(put, down=90) for kind in (jh.KnockIn, jh.KnockOut))
    direct = hedging(into, [hedge], 0, 0, world=MERTON).position([0.5])
    parity = hedging(out, [put, hedge], [0, 0], [0, 0], world=MERTON).position([1, -0.5])
    assert direct.variance == pytest.approx(parity.variance, rel=1e-3)


def test_without_jumps_or_time_there_is_no_variance():
    market, calls = jh.Market(jh.BlackScholes(0.2), [[90], [110]]), jh.Call(100, [0, 1])
    found = jh.mean_variance(calls, market, jh.World(market.model, 0.3))
    assert_allclose(found.mean, jh.price(calls, market), atol=1e-4)
    assert_allclose(found.variance, 0, atol=1e-12)


def test_a_flat_local_volatility_is_a_constant_one():
    local = jh.World(replace(MERTON.model, sigma=lambda s, t: 0.2 + 0 * s), MERTON.drift)
    found, flat = (jh.mean_variance(UP_CALL, MARKET, w, "diffusion") for w in (local, MERTON))
    assert found.variance == pytest.approx(flat.variance)
    with pytest.raises(ValueError, match="delta='diffusion'"):
        jh.mean_variance(UP_CALL, MARKET, local)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6), st.floats(1e-3, 1), st.floats(0.03, 3))
def test_no_change_improves_an_optimum(problem, direction, size, xi):
    def ratio(position):
        return (5 + position.value(0)) / position.variance**0.5

    for best, score in [
        (problem.best_value(xi), lambda position: position.value(xi)),
        (problem.least_variance(), lambda position: -position.variance),
        (problem.best_ratio(5), ratio),
    ]:
        assert (
            score(problem.position(best.quantities + size * np.array(direction)))
            < score(best) + 1e-7
        )


def test_a_claim_that_is_quoted_is_bought_back():
    best = hedging(CALLS[2], CALLS[1:4], BID[1:4], ASK[1:4]).best_value(2)
    assert_allclose(best.quantities, [0, 1, 0], atol=1e-4)


def test_bad_quotes_name_the_option(problem):
    with pytest.raises(
        ValueError, match=r"Call\(100, 0.25\) has a bid of 6, above its ask of 5.01"
    ):
        hedging(bid=[*BID[:2], 6, *BID[3:]])
    with pytest.raises(ValueError, match=r"unbounded.*buying Call\(110, 0.25\) at 0.1"):
        hedging(options=CALLS[3:4], bid=0.05, ask=0.1).best_value(0.3)
    with pytest.raises(ValueError, match=r"unbounded.*selling Put\(100, 0.25\)"):
        hedging(options=[CALLS[2], jh.Put(100, T)], bid=[4.2, 4.4], ask=[4.6, 4.5]).best_value(50)
    with pytest.raises(ValueError, match="too low"):
        problem.best_ratio(1)
    with pytest.raises(ValueError, match=r"Call\(90, 1\) must expire with the claim"):
        hedging(options=[jh.Call(90, 1)], bid=1, ask=2)
    with pytest.raises(ValueError, match="each of the 6 options"):
        hedging(bid=BID[:3])


@pytest.mark.parametrize("xi", [0.5, 1e6])
def test_an_arbitrage_names_both_legs_whatever_xi(xi):
    # Parity puts the call 1.242 above the put.
    crossed = hedging(options=[CALLS[2], jh.Put(100, T)], bid=[4.4, 3.37], ask=[4.6, 3.5])
    assert crossed.least_xi == np.inf
    with pytest.raises(ValueError, match=r"any xi(?=.*buying Call\(100)(?=.*selling Put\(100)"):
        crossed.best_value(xi)


def test_quotes_that_keep_parity_exactly_are_no_arbitrage():
    pair = [CALLS[2], jh.Put(100, T)]
    for market in (MARKET, jh.Market(jh.BlackScholes(0.2))):
        prices = [jh.price(option, market) for option in pair]
        assert hedging(options=pair, bid=prices, ask=prices).least_xi < 0.5


def test_unsupported_requests_say_so():
    with pytest.raises(ValueError, match="European"):
        jh.mean_variance(jh.Put(100, 1, True), MARKET)
    with pytest.raises(ValueError, match="'optimal', 'diffusion'"):
        jh.mean_variance(UP_CALL, MARKET, delta="best")
    with pytest.raises(ValueError, match="infinite variance"):
        jh.mean_variance(UP_CALL, jh.Market(jh.Kou(0.2, 1, 0.5, 1.5, 3)))
    with pytest.raises(ValueError, match="one-factor"):
        jh.mean_variance(UP_CALL, jh.Market(jh.Bates(0.04, 1, 0.04, 0.3, 0)))
