from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jhlib as jh
from jhlib.pricing.pide.backward import layer
from jhlib.pricing.pide.equation import pricing_equation
from jhlib.pricing.pide.grid import plan

MERTON = jh.Merton(0.15, 0.1, -0.9, 0.45)
KOU = jh.Kou(0.15, 0.1, 0.3445, 3.0465, 3.0775)
CURVE = jh.ZeroCurve([0.3, 0.7, 2], [0.01, 0.06, 0.04])
SPOTS = np.array([0, 1e-4, 1, 50, 80, 90, 97, 100, 103, 110, 125, 200, 1e3, 1e7])
TARGET = 5e-4  # the default accuracy at a spot of 100
MODELS = [
    jh.BlackScholes(0.2),
    jh.BlackScholes(0),
    jh.BlackScholes(1.5),
    MERTON,
    KOU,
    jh.Merton(0, 1, -0.1, 0.1),
    jh.Merton(0.2, 1, -0.5, 0.4),
    jh.Merton(0.2, 10, -0.02, 0.1),
    jh.Kou(0.1, 30, 0.3, 50, 25),
    jh.JumpToZero(0.2, 0.3),
    jh.JumpDiffusion(0.2, 2, jh.FixedJumps(0.8)),
    jh.JumpDiffusion(0.2, 2, jh.TabulatedJumps([0, 0.2, 1.4, 1.4], [0, 1, 1, 0])),
]
TODAY = ql.Date(1, 1, 2021)


def black_scholes(sigma, spot=100, rate=0.05, dividend=0.0):
    return jh.Market(jh.BlackScholes(sigma), spot, rate, dividend)


def quantlib_price(option, engine, market):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    dividend, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, days))
        for x in (market.dividend, market.rate)
    )
    sigma = ql.BlackConstantVol(TODAY, ql.NullCalendar(), market.model.sigma, days)
    spot = ql.QuoteHandle(ql.SimpleQuote(market.spot))
    surface = ql.BlackVolTermStructureHandle(sigma)
    option.setPricingEngine(engine(ql.BlackScholesMertonProcess(spot, dividend, rate, surface)))
    return option.NPV()


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_whole_european_surface_matches_the_formula(model):
    market = jh.Market(model, 100, CURVE, 0.02)
    surface = jh.solve(jh.Straddle(100, 1), market)
    for time in (0, 0.31, 0.74, 0.99, 1 - 1e-5, 1):
        exact = jh.price(jh.Straddle(100, 1 - time), market.after(time, SPOTS))
        assert (abs(surface.price(time, SPOTS) - exact) < 5e-6 * np.maximum(SPOTS, 100)).all()


@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.DigitalCall])
@pytest.mark.parametrize("expiry", [1e-4, 0.1, 5])
def test_greeks_match_the_formula(kind, expiry):
    market = jh.Market(MERTON, 100 * np.exp(0.15 * expiry**0.5 * np.linspace(-3, 3, 13)))
    found, exact = (jh.greeks(kind(100, expiry), market, method) for method in ("pide", "series"))
    assert_allclose(found.delta, exact.delta, atol=1e-4 * abs(exact.delta).max())
    assert_allclose(found.gamma, exact.gamma, atol=2e-3 * abs(exact.gamma).max())


@pytest.mark.parametrize(
    ("model", "benchmark"),
    [(MERTON, [10.003825, 3.241254, 1.419805]), (KOU, [10.005072, 2.807879, 0.561877])],
)
def test_american_benchmarks(model, benchmark):
    market, put = jh.Market(model, [90, 100, 110]), jh.Put(100, 0.25, american=True)
    assert_allclose(jh.price(put, market, accuracy=1e-7), benchmark, atol=1e-5, rtol=0)
    assert_allclose(jh.price(put, market), benchmark, atol=TARGET / 5, rtol=0)


@pytest.mark.parametrize(
    "claim",
    [
        jh.Put(100, 0.25),
        jh.Put(100, 0.25, american=True),
        jh.KnockOut(jh.Call(100, 0.25), up=120),
        jh.KnockIn(jh.Put(100, 0.25), down=90, monitoring=3),
    ],
)
@pytest.mark.parametrize("model", [MERTON, KOU])
def test_the_observed_order_is_at_least_two(claim, model):
    equation = pricing_equation(jh.Market(model, dividend=0.01))
    grid = plan(claim, equation, 0.0, 5e-6)
    layers = [layer(claim, equation, grid, level) for level in range(3)]
    changes = [
        abs(fine.values[-1, fine.scheme.shared] - coarse.values[-1]).max()
        for coarse, fine in pairwise(layers)
    ]
    assert np.log2(changes[0] / changes[1]) > 1.85


def test_an_american_put_waits_out_negative_forward_rates():
    # Nobody exercises before the rate turns positive, so today's value averages the value then.
    market, put = (
        black_scholes(0.2, rate=jh.ZeroCurve([0.4, 1], [-0.05, 0.04])),
        jh.Put(100, 1, True),
    )
    sizes, chances = jh.LognormalJumps(-0.07 * 0.4, 0.2 * 0.4**0.5).nodes(2000)
    then = jh.price(jh.Put(100, 0.6, True), market.after(0.4, 100 * sizes))
    assert jh.price(put, market) == pytest.approx(market.discount(0.4) * chances @ then, abs=1e-4)


def test_a_straddle_has_two_exercise_boundaries():
    market, straddle = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425)), jh.Straddle(100, 1, True)
    assert jh.price(straddle, market) == pytest.approx(21.8197, abs=TARGET)
    surface = jh.solve(straddle, replace(market, dividend=0.02))
    assert surface.price(0, 100) == pytest.approx(20.9617, abs=TARGET)
    assert surface.exercise(0.5, [0, 40, 100, 150, 500, 1e6]).tolist() == [1, 1, 0, 0, 1, 1]


def test_negative_rates_give_a_put_two_boundaries_and_its_mirror_call_the_same_value():
    surface = jh.solve(jh.Put(100, 1, True), black_scholes(0.1, rate=-0.01, dividend=-0.04))
    assert surface.exercise(0, [0, 10, 60, 99]).tolist() == [0, 0, 1, 0]
    mirror = black_scholes(0.1, rate=-0.04, dividend=-0.01)
    strikes = np.array([20, 95, 105])
    assert_allclose(
        jh.price(jh.Call(strikes, 1, True), mirror), surface.price(0, strikes), atol=TARGET
    )


@pytest.mark.parametrize(
    ("kind", "sigma", "days", "rate", "dividend"),
    [(jh.Put, 0.2, 365, 0.05, 0), (jh.Call, 0.4, 1500, 0.03, 0.06), (jh.Put, 0.05, 700, 0.12, 0)],
)
def test_american_options_match_quantlib(kind, sigma, days, rate, dividend):
    def engine(process):
        return ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())

    for spot in (85, 100, 115):
        market = black_scholes(sigma, spot, rate, dividend)
        payoff = ql.PlainVanillaPayoff(kind.sides[0], 100)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
        found = jh.price(kind(100, days / 365, True), market)
        assert found == pytest.approx(quantlib_price(option, engine, market), abs=TARGET)


@pytest.mark.parametrize("kind", [jh.Call, jh.Put])
@pytest.mark.parametrize("switch", [jh.KnockOut, jh.KnockIn])
@pytest.mark.parametrize("strike", [70, 90, 100, 130])
def test_barriers_match_quantlib(kind, switch, strike):
    market, way = black_scholes(0.25, dividend=0.02), switch.__name__.removeprefix("Knock")
    terms = ql.PlainVanillaPayoff(kind.sides[0], strike), ql.EuropeanExercise(TODAY + 365)
    for side, level in (("down", 90), ("up", 120)):
        option = ql.BarrierOption(getattr(ql.Barrier, side.title() + way), level, 3, *terms)
        found = jh.price(switch(kind(strike, 1), rebate=3, **{side: level}), market)
        exact = quantlib_price(option, ql.AnalyticBarrierEngine, market)
        assert found == pytest.approx(exact, abs=TARGET)
    option = ql.DoubleBarrierOption(getattr(ql.DoubleBarrier, switch.__name__), 65, 140, 0, *terms)
    found = jh.price(switch(kind(strike, 1), down=65, up=140), market)
    exact = quantlib_price(option, ql.AnalyticDoubleBarrierEngine, market)
    assert found == pytest.approx(exact, abs=TARGET)


@pytest.mark.parametrize(
    ("claim", "model"),
    [
        (jh.KnockOut(jh.Put(100, 1), down=80, rebate=5), jh.Merton(0.2, 1, -0.3, 0.2)),
        (jh.KnockIn(jh.Call(100, 1), down=85, up=130, rebate=1), jh.Kou(0.2, 3, 0.3, 10, 5)),
        (jh.KnockOut(jh.Call(100, 1), up=125, monitoring=12), MERTON),
        (jh.KnockIn(jh.Put(100, 1), up=110, monitoring=4), jh.JumpToZero(0.2, 0.2)),
        (jh.KnockOut(jh.Put(100, 1), down=lambda t: 70 + 15 * t), KOU),
    ],
)
def test_barriers_under_jumps_match_simulation(claim, model):
    market = jh.Market(model, dividend=0.01)
    estimate = jh.simulated_price(claim, market, paths=100_000, steps=24, seed=1)
    assert abs(jh.price(claim, market) - estimate.price) < 4 * estimate.standard_error


def test_a_jump_to_zero_triggers_a_down_barrier():
    # Until the default the stock is Black-Scholes with the intensity added to the rate.
    claim = jh.KnockOut(jh.Put(100, 1), down=80)
    found = jh.price(claim, jh.Market(jh.JumpToZero(0.2, 0.3)))
    assert found == pytest.approx(jh.price(claim, black_scholes(0.2, rate=0.35)), abs=TARGET)


def test_one_monitoring_date_is_a_spread_of_europeans():
    market = jh.Market(KOU, [80, 100, 125])
    spread = [1, -1] @ jh.price(jh.Call([[100], [120]], 1), market)
    exact = spread - 20 * jh.price(jh.DigitalCall(120, 1), market)
    found = jh.price(jh.KnockOut(jh.Call(100, 1), up=120, monitoring=1), market)
    assert_allclose(found, exact, atol=TARGET)


def test_an_american_knock_in_call_is_a_reflected_american():
    # The reflection principle, which applies while the barrier is below the strike.
    market, call = black_scholes(0.3, rate=0.05, dividend=0.06), jh.Call(100, 1, True)
    reflected = jh.price(call, replace(market, spot=90**2 / 100))
    exact = (100 / 90) ** (1 - 2 * (0.05 - 0.06) / 0.3**2) * reflected
    assert jh.price(jh.KnockIn(call, down=90), market) == pytest.approx(exact, abs=TARGET)


def test_an_american_knock_out_is_exercised_just_short_of_the_barrier():
    market = jh.Market(jh.Merton(0.2, 1, -0.1, 0))
    early = jh.price(jh.KnockOut(jh.Call(100, 1, True), up=120), market)
    capped = jh.price(jh.KnockOut(jh.Call(100, 1), up=120, rebate=20), market)
    assert early == pytest.approx(capped, abs=TARGET)


def test_local_volatility_matches_the_absorbed_normal_model():
    from scipy.stats import norm

    def bachelier(spot, strike):
        return (spot - strike) * norm.cdf((spot - strike) / 50) + 50 * norm.pdf(
            (spot - strike) / 50
        )

    market, strikes = black_scholes(lambda s, t: 25 / s, rate=0), np.array([20, 100, 180])
    exact = bachelier(100, strikes) - bachelier(-100, strikes)
    for method in ("pide", "forward"):
        assert_allclose(jh.price(jh.Call(strikes, 4), market, method), exact, atol=TARGET)


def test_a_volatility_that_depends_on_time_acts_through_its_mean_square():
    market = jh.Market(replace(MERTON, sigma=lambda s, t: np.sqrt(0.01 + 0.06 * t)))
    exact = jh.price(jh.Put([90, 110], 1), jh.Market(replace(MERTON, sigma=0.2)))
    for method in ("pide", "forward"):
        assert_allclose(jh.price(jh.Put([90, 110], 1), market, method), exact, atol=TARGET)


@pytest.mark.parametrize("model", [MERTON, KOU, *MODELS[-3:]], ids=repr)
def test_the_forward_equation_matches_the_backward_one(model):
    local = replace(model, sigma=lambda s, t: 0.2 * (100 / s) ** 0.4 * (1 + t / 2))
    market, puts = jh.Market(local, 100, CURVE, 0.02), jh.Put([[70], [100], [125]], [0, 0.02, 1])
    assert_allclose(jh.price(puts, market), jh.price(puts, market, "pide"), atol=TARGET)


def test_a_source_adds_the_value_of_its_cash():
    market, put = jh.Market(MERTON, dividend=0.02), jh.Put(100, 2)
    paid = jh.solve(put, market, source=lambda s, t: 0.02 * s + np.exp(0.05 * t)).price(0, 100)
    exact = jh.price(put, market) + 100 * (1 - np.exp(-0.04)) + 2
    assert paid == pytest.approx(exact, abs=TARGET)


@pytest.mark.parametrize(
    ("jumps", "exact"), [((800, -0.001, 0.01), 28.1893422945), ((800, 0, 0), 23.5058670049)]
)
def test_hundreds_of_jumps(jumps, exact):
    market = jh.Market(jh.Merton(0.2, *jumps), 120, 0.03, 0.01)
    assert jh.price(jh.Call(100, 1), market, "pide") == pytest.approx(exact, abs=TARGET)


@pytest.mark.parametrize(
    ("market", "expiry"),
    [
        (black_scholes(0.2, rate=0.5), 60),
        (black_scholes(10), 100),
        (jh.Market(jh.Kou(0.2, 1, 0.5, 1.3, 0.2)), 1),
    ],
)
def test_extreme_growth_and_heavy_tails(market, expiry):
    call = jh.Call(100, expiry)
    assert jh.price(call, market, "pide") == pytest.approx(jh.price(call, market), abs=TARGET)


def test_a_spot_already_past_the_barrier():
    market, call = black_scholes(0.25, 85), jh.Call(100, 1)
    assert jh.price(jh.KnockOut(call, down=90), market) == 0
    assert jh.price(jh.KnockIn(call, down=90), market) == pytest.approx(4.7841098143, abs=1e-5)
    surface = jh.solve(jh.KnockOut(call, down=90, rebate=2), market)
    assert surface.price([0, 0.5, 1], [0, 90, 85]).tolist() == [2, 2, 2]


def test_american_greeks_do_not_oscillate():
    market = black_scholes(0.214675, 7.050932, 0.132976, 0.012945)
    put = jh.Put(7.672765, 601 / 365, american=True)
    found = jh.greeks(put, market)
    assert found.price == pytest.approx(0.71841, abs=2e-5)
    assert (found.delta, found.gamma) == pytest.approx((-0.6357, 0.577), abs=5e-4)
    assert (np.diff(jh.solve(put, market).greeks(0, np.linspace(6.7, 10, 200)).gamma) < 0).all()


def test_an_american_call_is_exercised_under_negative_rates():
    market = black_scholes(0.03, rate=-0.05)
    assert jh.price(jh.Call(80, 3, True), market) == pytest.approx(20)
    assert jh.price(jh.Call(80, 3), market) == pytest.approx(7.233836, abs=1e-6)
    assert jh.price(jh.Call(80, 3), market, "pide") == pytest.approx(7.233836, abs=TARGET)


def test_large_jumps_are_compensated():
    market = jh.Market(jh.Merton(0.2, 1, -0.5, 0.4))
    call, put = (jh.price(kind(100, 1), market, "pide") for kind in (jh.Call, jh.Put))
    assert call == pytest.approx(23.8209208111, abs=TARGET)
    assert call - put + 100 * market.discount(1) == pytest.approx(100, abs=1e-6)


def test_parameters_on_their_edge_give_the_limit():
    still, call = black_scholes(0), jh.Call(100, 1)
    assert jh.price(jh.Put(110, 0, True), jh.Market(MERTON)) == pytest.approx(10)
    assert jh.price(jh.Put(110, 1, True), still) == pytest.approx(10)
    assert jh.price(jh.KnockOut(call, up=104, rebate=1), still) == pytest.approx(100 / 104)
    assert jh.price(jh.KnockOut(jh.Call(100, 1, True), up=104), still) == pytest.approx(400 / 104)
    for alive in (jh.KnockOut(call, up=106), jh.KnockIn(call, up=104, monitoring=2)):
        assert jh.price(alive, still) == pytest.approx(jh.price(call, still))
    free = jh.Market(jh.Merton(0.2, 0, -0.5, 0.4), rate=0)
    exact = jh.price(jh.Put(100, 1), black_scholes(0.2, rate=0))
    assert jh.price(jh.Put(100, 1, True), free, "pide") == pytest.approx(exact, abs=TARGET)


def test_a_value_too_sharp_for_the_grid_warns():
    with pytest.warns(UserWarning, match="may be out by"):
        jh.solve(jh.KnockOut(jh.Call(100, 1), up=104), black_scholes(0))


def test_arrays_agree_with_scalars():
    market = jh.Market(MERTON, [[[90]], [[105]]])
    for make in (lambda k, t: jh.Put(k, t, True), lambda k, t: jh.KnockIn(jh.Put(k, t), down=85)):
        table = jh.price(make([[95], [110]], [0, 0.2, 0.5]), market)
        assert table.shape == (2, 2, 3)
        assert table[1, 0, 2] == pytest.approx(jh.price(make(95, 0.5), jh.Market(MERTON, 105)))
    assert jh.price(jh.Put([], 1, True), jh.Market(MERTON)).shape == (0,)


@pytest.mark.parametrize("name", ["sigma", "intensity", "jump_mean", "jump_std"])
def test_tiny_bumps_of_a_parameter_give_its_derivative(name):
    def bumped(by):
        model = replace(MERTON, **{name: getattr(MERTON, name) + by})
        return jh.price(jh.Put([95, 100, 105], 0.5, True), jh.Market(model))

    slope = (bumped(2e-3) - bumped(-2e-3)) / 4e-3
    assert_allclose((bumped(1e-7) - bumped(0)) / 1e-7, slope, atol=0.005 * abs(slope).max())


@settings(max_examples=15)
@given(st.floats(0.08, 0.6), st.floats(0, 3), st.floats(-0.5, 0.2), st.floats(0.01, 3))
def test_prices_are_in_order(sigma, intensity, mean, expiry):
    spots = np.linspace(60, 160, 21)
    market, put = jh.Market(jh.Merton(sigma, intensity, mean, 0.2), spots), jh.Put(100, expiry)
    european, american = jh.price(put, market), jh.price(replace(put, american=True), market)
    out, into = (jh.price(switch(put, down=75), market) for switch in (jh.KnockOut, jh.KnockIn))
    assert (american >= np.maximum(european - TARGET, put.payoff(spots) - 1e-12)).all()
    assert (np.diff(american, 2) > -TARGET).all()
    assert_allclose(out + into, european, atol=TARGET)


def test_bad_requests_say_what_is_allowed():
    market, put = jh.Market(MERTON), jh.Put(100, 1, True)
    moving = jh.KnockOut(put, down=lambda t: 80 + t, up=120)
    for call, message in [
        (lambda: jh.price(put, market, "series"), "use method='pide'"),
        (lambda: jh.price(put, market, "forward"), "European"),
        (lambda: jh.price(put, market, accuracy=0), "accuracy.*1e-08"),
        (lambda: jh.price(put, jh.Market(jh.Bates(0.04, 1, 0.04, 0.3, 0))), "one-factor"),
        (lambda: jh.price(moving, market), "fixed ratio"),
        (
            lambda: jh.price(jh.Put(100, 99, True), jh.Market(jh.Merton(0.2, 9e3, 0, 0.01))),
            "at most",
        ),
        (lambda: jh.price(put, jh.Market(jh.Merton(0.2, 1, 5, 5))), "compensator"),
        (lambda: jh.price(put, black_scholes(lambda s, t: np.ones(3))), "one for each"),
        (lambda: jh.solve(put, market).price(1.5, 100), "time.*at most 1"),
        (lambda: jh.solve(put, market).price(0, -1), "spot.*at least 0"),
        (lambda: jh.solve(put, market, source=lambda s, t: np.nan), "source"),
        (lambda: jh.solve_forward(market, 1).call(100, 2), "expiry.*at most 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="strike must be one number"):
        jh.solve(jh.Put([90, 100], 1), market)


@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.Straddle])
def test_american_implied_volatility(kind):
    market, options = black_scholes(0.3, dividend=0.04), kind([85, 115], 1.5, True)
    assert_allclose(jh.implied_vol(jh.price(options, market), options, market), 0.3, atol=1e-5)


def test_american_prices_outside_their_bounds():
    market, put = black_scholes(0.3), jh.Put(120, 1, True)
    with pytest.raises(ValueError, match=r"lower bound, 20\.000"):
        jh.implied_vol(19, put, market)
    with pytest.warns(UserWarning, match="3 of 4"):
        found = jh.implied_vol([19, 20, 116, 121], put, market)
    assert_allclose(found[[0, 1, 3]], np.nan)
    assert jh.price(put, black_scholes(found[2])) == pytest.approx(116, abs=1e-4)
