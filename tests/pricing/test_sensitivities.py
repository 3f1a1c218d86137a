import math
import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jhlib as jh
from jhlib.pricing import sensitivities

MERTON = jh.Merton(0.2, 1, -0.1, 0.15)
BATES = jh.Bates(0.05, 2, 0.04, 0.5, -0.7, 0.5, -0.1, 0.1)
TODAY = ql.Date(1, 1, 2021)


def quantlib(option, engine, sigma=0.25, rate=0.05, days_on=0):
    """The option, priced at a spot of 100 and a yield of 2%."""
    today = ql.Settings.instance().evaluationDate = TODAY + days_on
    days = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.02, rate))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vol)
    option.setPricingEngine(engine(process))
    return option


def three(found):
    return np.array([found.vega, found.theta, found.rho])


@pytest.mark.parametrize("days", [1, 90, 1825])
@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.DigitalCall, jh.DigitalPut])
@pytest.mark.parametrize("method", ["series", "fourier"])
def test_european_greeks_match_quantlib(kind, days, method):
    terms = kind.sides[0], 101
    payoff = ql.CashOrNothingPayoff(*terms, 1) if kind.digital else ql.PlainVanillaPayoff(*terms)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    option = quantlib(option, ql.AnalyticEuropeanEngine)
    market = jh.Market(jh.BlackScholes(0.25), 100, 0.05, 0.02)
    found = jh.greeks(kind(101, days / 365), market, method)
    assert_allclose(three(found), [option.vega(), option.theta(), option.rho()], rtol=1e-6)


def american_engine(process):
    return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())


@pytest.mark.parametrize("name", ["American", "knock-out", "knock-in"])
def test_american_and_barrier_greeks_match_bumps_of_quantlib(name):
    payoff, end = ql.PlainVanillaPayoff(-1, 105), ql.EuropeanExercise(TODAY + 365)
    claim, option, engine = {
        "American": (
            jh.Put(105, 1, american=True),
            ql.VanillaOption(payoff, ql.AmericanExercise(TODAY - 9, TODAY + 365)),
            american_engine,
        ),
        "knock-out": (
            jh.KnockOut(jh.Put(105, 1), down=80, rebate=2),
            ql.BarrierOption(ql.Barrier.DownOut, 80, 2, payoff, end),
            ql.AnalyticBarrierEngine,
        ),
        "knock-in": (
            jh.KnockIn(jh.Put(105, 1), up=110),
            ql.BarrierOption(ql.Barrier.UpIn, 110, 0, payoff, end),
            ql.AnalyticBarrierEngine,
        ),
    }[name]

    def slope(name, low, high, unit=1):
        prices = [quantlib(option, engine, **{name: x}).NPV() for x in (low, high)]
        return np.diff(prices)[0] / (high - low) * unit

    exact = slope("sigma", 0.249, 0.251), slope("days_on", -1, 1, 365), slope("rate", 0.049, 0.051)
    found = jh.greeks(claim, jh.Market(jh.BlackScholes(0.25), 100, 0.05, 0.02))
    assert_allclose(three(found), exact, rtol=2e-3)


@pytest.mark.parametrize(
    "claim",
    [
        jh.Straddle(100, 0.5),
        jh.Put(100, 0.5, american=True),
        jh.KnockOut(jh.Call(100, 0.5), up=125, monitoring=3),
        jh.KnockOut(jh.Put(100, 0.5), down=lambda t: 70 + 20 * t),
    ],
)
def test_theta_closes_the_pricing_equation_under_curves_and_local_volatility(claim):
    rate, dividend = jh.ZeroCurve([0.2, 1], [0.02, 0.05]), jh.ZeroCurve([0.3, 1], [0.01, 0.03])
    model = jh.JumpDiffusion(lambda s, t: 0.2 * (100 / s) ** 0.5 + t / 5, 2, jh.FixedJumps(0.9))
    found = jh.greeks(claim, jh.Market(model, np.array([100, 90]), rate, dividend))
    (price, jumped), delta, gamma = found.price, found.delta[0], found.gamma[0]
    rest = 200 * gamma + (0.02 - 0.01 + 0.2) * 100 * delta + 2 * (jumped - price) - 0.02 * price
    assert found.theta[0] == pytest.approx(-rest, rel=3e-3)


def test_two_factor_vega_is_for_the_root_of_the_variance():
    market = jh.Market(BATES, 100, 0.03, 0.01).after(0.2, [90, 100, 0], [0.01, 0.09, 0.04])
    found = jh.greeks(jh.Put(100, 0.5), market)
    assert_allclose(found.vega, 2 * np.sqrt([0.01, 0.09, 0.04]) * found.variance_delta, atol=1e-5)
    later, sooner = (jh.price(jh.Put(100, 0.5 + by), market) for by in (1e-4, -1e-4))
    assert_allclose(found.theta, (sooner - later) / 2e-4, rtol=1e-6)


def test_rho_lifts_the_whole_curve():
    market = jh.Market(MERTON, 100, jh.ZeroCurve([0.2, 1], [0.02, 0.05]), 0.01)
    found = jh.greeks(jh.Call(95, 0.7), market)
    assert found.rho == pytest.approx(0.7 * (100 * found.delta - found.price), rel=1e-7)


def test_a_forward_start_waits_at_the_cost_of_the_dividend():
    market = jh.Market(jh.BlackScholes(0.2), 100, 0.05, 0.03)
    found = jh.greeks(jh.ForwardStart(jh.Call(1.1, 1), 0.4), market)
    plain = jh.greeks(jh.Call(110, 0.6), market)
    shrink = math.exp(-0.03 * 0.4)
    assert_allclose(
        three(found), [shrink * plain.vega, 0.03 * found.price, shrink * plain.rho], 1e-6
    )


def test_a_portfolio_sums_its_legs():
    market, legs = (
        jh.Market(MERTON, [95, 105], 0.05, 0.02),
        [jh.Call(100, 1), jh.Put(90, 0.1, True)],
    )
    book = jh.Portfolio(legs, [1, -2], stock=0.5)
    first, second = (three(jh.greeks(leg, market)) for leg in legs)
    assert_allclose(three(jh.greeks(book, market)), first - 2 * second)
    assert_allclose(jh.sensitivities(book, market)["sigma"], (first - 2 * second)[0], rtol=1e-6)
    assert not three(jh.greeks(jh.Portfolio(stock=1), market)).any()


def test_edges_give_limits():
    still = jh.Market(jh.BlackScholes(0), 100, 0)
    assert jh.greeks(jh.Call(100, 1), still).vega == pytest.approx(100 / math.sqrt(2 * math.pi))
    assert not three(jh.greeks(jh.Put([90, 110], 0, True), jh.Market(MERTON))).any()
    assert not three(jh.greeks(jh.Put(200, 1, True), jh.Market(MERTON))).any()
    waiting = jh.greeks(jh.KnockOut(jh.Call(90, 1), up=120), replace(still, rate=0.05))
    assert waiting.theta == pytest.approx(-0.05 * 90 * math.exp(-0.05))
    # With no jumps yet, the first one adds its change in value, less what the drift gives up.
    market, put = jh.Market(jh.JumpDiffusion(0.2, 0, jh.FixedJumps(0.8))), jh.Put(100, 1)
    found = jh.greeks(put, market)
    exact = jh.price(put, replace(market, spot=80)) - found.price + 20 * found.delta
    slopes = jh.sensitivities(put, market)
    assert slopes == pytest.approx({"sigma": found.vega, "intensity": exact, "jumps.size": 0}, 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        MERTON,
        jh.Kou(0.2, 3, 0.3, 10, 5),
        jh.JumpToZero(0.2, 0.1),
        BATES,
        jh.BarndorffNielsenShephard(0.04, 2, -2, 3, 0.04),
        jh.VarianceGamma(0.12, 0.2, -0.14),
        jh.NormalInverseGaussian(15, -5, 0.5),
        jh.CGMY(0.02, 5, 15, 1),
    ],
    ids=repr,
)
def test_sensitivities_are_the_slopes_of_a_fitted_polynomial(model):
    puts, market = jh.Put([85, 110], 0.7), jh.Market(model, 100, 0.03, 0.01)
    found = jh.sensitivities(puts, market)
    assert list(found) == list(model.bounds)
    for name, slope in found.items():
        steps = getattr(model, name) * np.linspace(-0.02, 0.02, 5)
        models = (replace(model, **{name: getattr(model, name) + step}) for step in steps)
        prices = [jh.price(puts, replace(market, model=each)) for each in models]
        assert_allclose(slope, np.polyfit(steps, prices, 4)[-2], rtol=1e-5, atol=1e-7)


def test_vega_without_a_sigma_is_for_the_standard_deviation():
    market, call = jh.Market(jh.NormalInverseGaussian(1e3, 0, 40)), jh.Call(100, 1)
    normal = jh.greeks(call, jh.Market(jh.BlackScholes(0.2)))
    assert_allclose(three(jh.greeks(call, market)), three(normal), rtol=1e-4)


def test_a_local_volatility_is_raised_everywhere():
    call, flat = jh.Call([90, 110], 1), jh.Market(MERTON)
    market = jh.Market(replace(MERTON, sigma=lambda s, t: 0.2))
    assert_allclose(three(jh.greeks(call, market)), three(jh.greeks(call, flat)), rtol=1e-3)
    found, exact = (list(jh.sensitivities(call, each).values()) for each in (market, flat))
    assert_allclose(found, exact, rtol=2e-3)


def test_they_cost_nothing_unless_read_and_are_priced_once(monkeypatch):
    calls = []
    monkeypatch.setattr(
        sensitivities, "price", lambda *a, **k: calls.append(a) or jh.price(*a, **k)
    )
    found = jh.greeks(jh.Call(100, 1), jh.Market(MERTON))
    assert not calls and list(asdict(found)) == list(vars(found))
    assert (found.vega, len(calls), found.vega, len(calls))[1::2] == (2, 2)
    assert pickle.loads(pickle.dumps(found)).rho == found.rho
