from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import kstest, norm

import jhlib as jh
from tests.models.test_stochastic_variance import BATES, BNS
from tests.simulation.test_simulation import assert_mean

TODAY = ql.Date(1, 1, 2021)
MARKET = jh.Market(jh.BlackScholes(0.25), 100, 0.08, 0.02)


def assert_close(estimate, expected):
    assert abs(estimate.price - expected) < 4 * estimate.standard_error


def quantlib_inputs():
    ql.Settings.instance().evaluationDate = TODAY
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, ql.Actual365Fixed()))
        for level in (0.08, 0.02)
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)
    return ql.QuoteHandle(ql.SimpleQuote(100)), rate, dividend, terms


def quantlib_black_scholes(spot, rate, dividend):
    flat = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(spot, dividend, rate, ql.BlackVolTermStructureHandle(flat))


@pytest.mark.parametrize(
    ("kind", "side", "level", "theirs"),
    [
        (jh.KnockOut, "up", 120, ql.Barrier.UpOut),
        (jh.KnockOut, "down", 90, ql.Barrier.DownOut),
        (jh.KnockIn, "up", 120, ql.Barrier.UpIn),
        (jh.KnockIn, "down", 90, ql.Barrier.DownIn),
    ],
)
def test_barriers_with_rebates_need_one_step(kind, side, level, theirs):
    *curves, terms = quantlib_inputs()
    option = ql.BarrierOption(theirs, level, 10, *terms)
    option.setPricingEngine(ql.AnalyticBarrierEngine(quantlib_black_scholes(*curves)))
    contract = kind(jh.Call(100, 1), rebate=10, **{side: level})
    assert_close(jh.simulated_price(contract, MARKET, paths=400_000), option.NPV())


def test_a_double_barrier():
    *curves, terms = quantlib_inputs()
    option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 80, 130, 0, *terms)
    option.setPricingEngine(ql.AnalyticDoubleBarrierEngine(quantlib_black_scholes(*curves)))
    contract = jh.KnockOut(jh.Call(100, 1), up=130, down=80)
    assert_close(jh.simulated_price(contract, MARKET, steps=20), option.NPV())


def test_a_heston_barrier():
    spot, rate, dividend, terms = quantlib_inputs()
    parameters = (0.04, 2.8, 0.07, 0.5, -0.6)
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *parameters))
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, *terms)
    option.setPricingEngine(ql.FdHestonBarrierEngine(model, 100, 100, 30))
    market = replace(MARKET, model=jh.Bates(*parameters))
    assert_close(jh.simulated_price(jh.KnockOut(jh.Call(100, 1), down=90), market), option.NPV())


def test_local_volatility_gives_the_displaced_diffusion_price():
    market = jh.Market(jh.BlackScholes(lambda spot, time: 0.1 * (spot + 100) / spot), rate=0)
    displaced = jh.price(jh.Put(180, 0.5), jh.Market(jh.BlackScholes(0.1), 200, 0))
    assert_close(jh.simulated_price(jh.Put(80, 0.5), market), displaced)


def test_one_monitoring_date_is_a_european_payoff():
    market = jh.Market(BATES)
    spread = jh.price(jh.Call([100, 120], 0.5), market) @ [1, -1]
    expected = spread - 17 * jh.price(jh.DigitalCall(120, 0.5), market)
    contract = jh.KnockOut(jh.Call(100, 0.5), up=120, rebate=3, monitoring=1)
    assert_close(jh.simulated_price(contract, market), expected)


def test_daily_monitoring_acts_like_a_barrier_moved_outward():
    daily = jh.KnockOut(jh.Call(100, 1), up=130, monitoring=252)
    moved = jh.KnockOut(jh.Call(100, 1), up=130 * np.exp(0.5826 * 0.25 / 252**0.5))
    expected = jh.simulated_price(moved, MARKET, paths=4_000_000).price
    assert_close(jh.simulated_price(daily, MARKET), expected)


def test_a_barrier_already_passed_and_an_option_already_expired():
    market, call = jh.Market(jh.BlackScholes(0.25), 85), jh.Call(100, 1)
    assert jh.simulated_price(jh.KnockOut(call, down=90, rebate=2), market).price == 2
    assert_close(jh.simulated_price(jh.KnockIn(call, down=90), market), 4.7841098143)
    expired = jh.KnockOut(jh.Call(80, 0), up=90)
    assert jh.simulated_price(expired, jh.Market(BATES, 85)).price == pytest.approx(5)


def test_the_standard_error_is_that_of_the_same_paths_stored():
    cash = MARKET.discount(1) * jh.Put(95, 1).payoff(jh.simulate(MARKET, None, 1, 1, 40_000).spot)
    estimate = jh.simulated_price(jh.Put([[95], [99]], [0.5, 1]), MARKET, paths=40_000)
    assert estimate.price[0, 1] == pytest.approx(cash[:, 1].mean())
    assert estimate.standard_error[0, 1] == pytest.approx(cash[:, 1].std(ddof=1) / 200)


def test_early_exercise_is_refused():
    with pytest.raises(ValueError, match="needs European exercise"):
        jh.simulated_price(jh.Put(100, 1, american=True), MARKET)


def test_passage_times_within_one_step_have_the_law_of_the_reflection_principle():
    driftless = jh.World(jh.Merton(0.3, 2, 0, 0), drift=0.065)
    passages = jh.first_passages(jh.KnockOut(jh.Call(100, 1), up=120), MARKET, driftless)

    def chance(time):
        return 2 * norm.cdf(-np.log(1.2) / (0.3 * np.sqrt(time)))

    assert kstest(passages[passages.crossed].time, lambda t: chance(t) / chance(1)).pvalue > 1e-3
    assert not passages.by_jump.any()


@pytest.mark.parametrize("monitoring", [None, 12])
def test_a_jump_that_crosses_is_marked(monitoring):
    barrier = jh.KnockOut(jh.Call(100, 1), down=50, monitoring=monitoring)
    passages = jh.first_passages(barrier, jh.Market(jh.JumpToZero(0.3, 0.2)))
    assert (passages.by_jump == (passages.spot == 0)).all()
    assert 0 < passages.by_jump.sum() < passages.crossed.sum()


def test_overshoots_of_exponential_jumps_are_exponential():
    market = jh.Market(jh.Kou(0.2, 3, 0.3, 10, 5))
    passages = jh.first_passages(jh.KnockOut(jh.Call(100, 1), up=120), market)
    assert_mean(np.log(passages[passages.by_jump].spot / 120), 0.1)


@pytest.mark.parametrize("model", [BATES, BNS], ids=repr)
@pytest.mark.parametrize("level", [{"up": 108}, {"down": 92}, {"down": 92, "monitoring": 5}])
def test_the_recorded_state_keeps_martingales_fair(model, level):
    market = jh.Market(model, rate=0)
    stopped = jh.first_passages(jh.KnockOut(jh.Call(100, 0.25), **level), market, paths=200_000)
    assert_mean(stopped.spot, 100)
    mean = model.theta if model is BATES else 3 * 0.04 / 2
    assert_mean((stopped.variance - mean) * np.exp(model.kappa * stopped.time), model.v0 - mean)
