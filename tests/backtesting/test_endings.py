"""The pricer, the simulation and the back-test must agree on how each claim ends."""

import numpy as np
import pytest
from scipy.integrate import quad

import jhlib as jh
from jhlib.pricing.later_prices import Pricer

PLAIN = jh.Market(jh.BlackScholes(0.25), 100, 0.08, 0.04)
JUMPY = jh.Market(jh.Merton(0.2, 2, -0.02, 0.15), 100, 0.06, 0.03)
NO_HEDGE = jh.Portfolio()


def assert_fair(run):
    mean, error = run.summary().loc["mean"]
    assert abs(mean) < 4 * error, f"{mean:.4f} +- {error:.4f} on {run.premium:.3f}"
    assert error < 0.02 * abs(run.premium)  # or the test could see nothing


@pytest.mark.parametrize("market", [PLAIN, JUMPY])
@pytest.mark.parametrize("monitoring", [None, 26])
def test_an_american_knock_out_is_exercised_before_it_dies(market, monitoring):
    claim = jh.KnockOut(jh.Call(100, 0.5, american=True), up=105, monitoring=monitoring)
    assert_fair(jh.backtest(NO_HEDGE, claim, market, rebalances=1, paths=20_000))


@pytest.mark.parametrize("market", [PLAIN, JUMPY])
@pytest.mark.parametrize(
    "claim",
    [
        jh.DigitalCall(110, 0.5, american=True),
        jh.DigitalPut(92, 0.5, american=True),
        jh.KnockOut(jh.DigitalCall(110, 0.5, american=True), up=115, rebate=0.3),
        jh.KnockOut(jh.DigitalCall(110, 0.5, american=True), down=90, monitoring=3),
    ],
)
def test_an_american_digital_is_exercised_between_dates(claim, market):
    assert_fair(jh.backtest(NO_HEDGE, claim, market, rebalances=2, paths=20_000))


@pytest.mark.parametrize(
    ("claim", "hedge"),
    [
        (jh.KnockIn(jh.Call(100, 1), down=95), NO_HEDGE),
        (jh.KnockIn(jh.Put(100, 1, american=True), up=105), NO_HEDGE),
        (jh.KnockOut(jh.Call(100, 1), down=95), jh.Portfolio([jh.Put(95, 1)], [-1], 0.5)),
    ],
)
def test_one_trading_date_does_not_bias_a_barrier(claim, hedge):
    assert_fair(jh.backtest(hedge, claim, JUMPY, rebalances=1, paths=30_000))


@pytest.mark.parametrize(
    "claim",
    [
        jh.KnockOut(jh.Call(100, 1), down=lambda time: 75 + 80 * time * (1 - time)),
        jh.KnockOut(jh.Call(90, 0.5), down=85, up=120, rebate=0.5),
    ],
)
def test_one_step_is_enough_for_a_curved_barrier_or_for_two(claim):
    run = jh.backtest(NO_HEDGE, claim, JUMPY, rebalances=1, paths=30_000)
    assert_fair(run)
    ends = jh.simulate(JUMPY, None, claim.expiry, 1, 30_000).spot[:, -1]
    survived = run.end_time == claim.expiry
    np.testing.assert_array_equal(run.end_spot[survived], ends[survived])


def test_a_crossing_is_dated_as_first_passages_dates_it():
    claim = jh.KnockOut(jh.Call(100, 1), up=120, rebate=lambda time: 3 * time)
    run = jh.backtest(jh.Portfolio(stock=1), claim, JUMPY, rebalances=1, paths=500, premium=100)
    record = jh.first_passages(claim, JUMPY, paths=500)
    owed = np.where(record.crossed, 3 * record.time, claim.option.payoff(record.spot))
    shares = record.spot * np.exp(0.03 * record.time)
    np.testing.assert_allclose(run.pnl, np.exp(-0.06 * record.time) * (shares - owed))


def test_a_rebate_that_depends_on_time_against_the_first_passage_density():
    drift, gap = 0.04 - 0.25**2 / 2, np.log(0.85)

    def rebate(time):
        return 2 + 10 * time**2

    def paid(t):
        density = -gap / (0.25 * np.sqrt(2 * np.pi * t**3))
        density *= np.exp(-((gap - drift * t) ** 2) / (2 * 0.25**2 * t))
        return density * np.exp(-0.08 * t) * rebate(t)

    claim = jh.KnockOut(jh.Put(85, 1), down=85, rebate=rebate)
    assert jh.price(claim, PLAIN) == pytest.approx(quad(paid, 0, 1)[0], abs=5e-4)


@pytest.mark.parametrize("kind", [jh.KnockOut, jh.KnockIn])
@pytest.mark.parametrize("monitoring", [None, 6])
def test_every_method_honours_a_rebate_that_depends_on_time(kind, monitoring):
    claim = kind(jh.Call(100, 1), up=120, rebate=lambda time: 20 * time, monitoring=monitoring)
    found = jh.simulated_price(claim, JUMPY, 20_000)
    assert abs(found.price - jh.price(claim, JUMPY)) < 4 * found.standard_error
    assert_fair(jh.backtest(NO_HEDGE, claim, JUMPY, rebalances=2, paths=20_000))


def test_a_negative_rebate_is_named():
    with pytest.raises(ValueError, match=r"rebate\(.*\) must be .* at least 0"):
        jh.price(jh.KnockOut(jh.Call(100, 1), up=120, rebate=lambda time: 0.5 - time), PLAIN)


def test_the_dynamic_program_ends_an_american_barrier_as_the_back_test_does():
    claim = jh.KnockOut(jh.Call(100, 0.5, american=True), up=108, monitoring=6)
    world = jh.World(JUMPY.model, 0.1)
    floor = jh.VarianceOptimal().floor(claim, JUMPY, world, 6)
    run = jh.backtest(jh.VarianceOptimal(), claim, JUMPY, world, 6, 20_000, premium=floor.capital)
    found, error = run.summary().loc["root mean square"]
    assert abs(found - floor.error) < 4 * error
    assert_fair(run)


@pytest.mark.parametrize("american", [False, True])
def test_prices_at_a_time_for_each_spot(american):
    rng = np.random.default_rng(1)
    curves = jh.ZeroCurve([0.5, 1], [0.03, 0.06]), jh.ZeroCurve([0.3, 1], [0.05, 0.02])
    pricer = Pricer(jh.Market(JUMPY.model, 100, *curves))
    time, spot, strike = rng.random(30), rng.uniform(70, 130, 30), rng.uniform(90, 110, 30)
    found = pricer.price(jh.Put(strike, 1, american), time, spot, None)
    each = [
        pricer.price(jh.Put(k, 1, american), t, np.array([s]), None)[0]
        for t, s, k in zip(time, spot, strike, strict=True)
    ]
    np.testing.assert_allclose(found, each, atol=5e-4 if american else 1e-9)
