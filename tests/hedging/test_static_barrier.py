from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import jhlib as jh
from tests.models.test_stochastic_variance import BATES
from tests.simulation.test_simulation import assert_mean

MARKET = jh.Market(BATES, 100, 0.02, 0.01)
WORLD = jh.World(replace(BATES, kappa=4.788, theta=0.042), 0.06)
MONTHS = np.arange(1, 7)[:, None] / 12
CALL, PUT = jh.Call(100, 0.5), jh.Put(100, 0.5)
UP_AND_OUT = jh.KnockOut(CALL, up=115)
CONTRACTS = {
    "up-and-out call": UP_AND_OUT,
    "up-and-out put": jh.KnockOut(PUT, up=110),
    "down-and-out call": jh.KnockOut(CALL, down=90),
    "down-and-out put": jh.KnockOut(PUT, down=85),
    "strike beyond the barrier": jh.KnockOut(jh.Put(120, 0.5), up=110),
    "up-and-in call": jh.KnockIn(CALL, up=115),
    "down-and-in put with a rebate": jh.KnockIn(PUT, down=85, rebate=2),
    "rebate": jh.KnockOut(CALL, up=115, rebate=4),
    "falling rebate": jh.KnockOut(CALL, up=115, rebate=lambda time: 9 - 16 * time),
    "knock-in, rising rebate": jh.KnockIn(PUT, down=85, rebate=lambda time: 6 * time),
    "moving barrier": jh.KnockOut(CALL, up=lambda time: 112 + 10 * time),
    "monthly monitoring": jh.KnockOut(CALL, up=115, monitoring=6, rebate=1),
    "weekly monitoring": jh.KnockOut(PUT, down=85, monitoring=24),
}


def listed(barrier, distances):
    down, up = np.transpose([barrier.levels(time) for time in MONTHS.flat])[:, :, None]
    if barrier.up is None:
        return [jh.Put(down - distances, MONTHS)]
    return [jh.Call(up + distances, MONTHS)]


@cache
def passages_of(barrier):
    return jh.first_passages(barrier, MARKET, WORLD, paths=30_000)


def build(barrier, variances=2, overshoots=1, **options):
    counts = (variances, overshoots) if barrier.monitoring is None else (0, 3)
    levels = jh.barrier_levels(barrier, passages_of(barrier), *counts)
    start, offered = jh.expiry_hedge(barrier, "one-sided"), listed(barrier, np.array([0, 1, 3, 6]))
    return start, jh.static_barrier_hedge(barrier, MARKET, offered, levels, start=start, **options)


def value_at(hedge, market, time, spot, variance, expiring=False):
    later = market.after(time, spot, variance)
    return sum(
        quantity * jh.price(replace(option, expiry=max(option.expiry - time, 0)), later)
        for option, quantity in zip(hedge.contracts, hedge.quantities, strict=True)
        if option.expiry > time + (-1e-9 if expiring else 1e-9)
    )


@pytest.mark.parametrize("barrier", CONTRACTS.values(), ids=CONTRACTS)
def test_the_hedge_is_worth_the_rebate_at_its_matched_states(barrier):
    # Monthly options can match one date a month exactly, and more only by least squares.
    dates = (
        None if barrier.monitoring is None else barrier.monitoring_dates[:: barrier.monitoring // 6]
    )
    _, hedge = build(barrier, cutoff=0, match_times=dates)
    times, spots, variances = hedge.matched
    assert times.size == 18
    for time in np.unique(times):
        state = MARKET, time, spots[times == time], variances[times == time]
        owed = barrier.rebate(time) if callable(barrier.rebate) else barrier.rebate
        if isinstance(barrier, jh.KnockIn):
            owed = value_at(jh.Portfolio([barrier.contract], [1]), *state)
        np.testing.assert_allclose(value_at(hedge, *state, barrier.monitoring), owed, atol=1e-6)


@pytest.mark.parametrize("barrier", CONTRACTS.values(), ids=CONTRACTS)
def test_the_hedge_cuts_the_simulated_error(barrier):
    start, hedge = build(barrier, variances=3, overshoots=0)
    passages = jh.first_passages(barrier, MARKET, WORLD, paths=1500, seed=2)
    scenarios = jh.BarrierScenarios(barrier, MARKET, passages)
    before, after = scenarios.errors(start), scenarios.errors(hedge)
    np.testing.assert_allclose(after[~passages.crossed], 0, atol=1e-10)
    gain = before**2 - after**2
    assert gain.mean() > 3 * gain.std() / gain.size**0.5
    assert after.std() < scenarios.owed.std() / 2


@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.Straddle])
@pytest.mark.parametrize("strike", [70, 90, 100, 110, 200])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("rebate", [0, 3])
def test_expiry_hedges_pay_what_their_names_say(kind, strike, side, rebate):
    option, edge, distance = kind(strike, 1), 100 + 10 * side, np.linspace(0.1, 85, 50)
    barrier = jh.KnockOut(option, rebate=rebate, **{"up" if side > 0 else "down": edge})
    inside, outside = edge - side * distance, edge + side * distance

    def paid(shape, spot):
        hedge = jh.expiry_hedge(barrier, shape, width=2)
        return value_at(hedge, MARKET, 1, spot, 0.04, expiring=True) + 0 * spot

    for shape in ("vanilla", "one-sided", "two-sided", "butterfly"):
        np.testing.assert_allclose(paid(shape, inside), option.payoff(inside), atol=1e-10)
    mirror, shift = 2 * rebate - option.payoff(inside), 2 * side * (option.payoff(edge) != rebate)
    np.testing.assert_allclose(paid("one-sided", outside), rebate, atol=1e-10)
    np.testing.assert_allclose(paid("two-sided", outside), mirror, atol=1e-10)
    np.testing.assert_allclose(paid("butterfly", outside + shift), mirror, atol=1e-10)


@pytest.mark.parametrize("shares", [0.4, -0.7])
def test_shares_in_the_starting_hedge_count_with_their_dividends(shares):
    barrier, market = CONTRACTS["rebate"], replace(MARKET, dividend=0.08)
    start = jh.Portfolio([CALL], [1], stock=shares)
    hedge = jh.static_barrier_hedge(barrier, market, [jh.Call(115, MONTHS)], start=start, cutoff=0)
    assert hedge.stock == shares
    for time, spot, variance in zip(*hedge.matched, strict=True):
        in_stock = shares * np.exp(0.08 * time) * spot
        assert in_stock + value_at(hedge, market, time, spot, variance) == pytest.approx(4)


def test_a_varying_rebate_is_owed_as_of_the_day_that_it_is_paid():
    market = jh.Market(jh.Merton(0.3, 1, 0, 0.1), 100, 0.05, 0.02)
    out = jh.KnockOut(CALL, up=115, rebate=lambda time: 9 - 16 * time)
    ends = jh.first_passages(out, market, paths=500)
    paid = np.where(ends.crossed, 9 - 16 * ends.time, CALL.payoff(ends.spot))
    owed = jh.BarrierScenarios(out, market, ends).owed
    np.testing.assert_allclose(owed, np.exp(-0.05 * ends.time) * paid)
    owed = jh.BarrierScenarios(jh.KnockIn(CALL, up=115, rebate=out.rebate), market, ends).owed
    np.testing.assert_allclose(owed[~ends.crossed], np.exp(-0.05 * 0.5) * (9 - 16 * 0.5))


def test_knock_in_and_knock_out_hedges_add_up_to_the_option():
    hedges = [build(CONTRACTS[name])[1] for name in ("up-and-out call", "up-and-in call")]
    assert sum(hedge.price(MARKET) for hedge in hedges) == pytest.approx(jh.price(CALL, MARKET))


@pytest.mark.parametrize(
    "market",
    [
        jh.Market(jh.BlackScholes(0.2), 100, jh.ZeroCurve([0.2, 0.5], [0.01, 0.06]), 0.02),
        jh.Market(jh.BlackScholes(lambda spot, time: 0.1 + 10 / (spot + 20) + 0.1 * time)),
    ],
)
@pytest.mark.parametrize("rebate", [1, lambda time: 3 - 5 * time], ids=["fixed", "falling"])
def test_calendar_spreads_converge_to_the_price_of_the_barrier(market, rebate):
    barrier = jh.KnockOut(CALL, down=92, rebate=rebate)
    coarse, fine = (
        jh.static_barrier_hedge(barrier, market, [jh.Put(92, np.arange(1, n + 1) / n / 2)]).price(
            market
        )
        - jh.price(barrier, market)
        for n in (5, 20)
    )
    assert abs(fine) < abs(coarse) / 3 and abs(fine) < 0.02


def test_scenario_values_average_to_todays_prices():
    options = [CALL, jh.Put(100, 0.25), jh.Call(115, 0.3), jh.DigitalCall(105, 2)]
    market = jh.Market(jh.Merton(0.2, 1, 0, 0.2), 100, jh.ZeroCurve([0.2, 1], [0.01, 0.1]), 0.02)
    barrier = jh.KnockIn(PUT, up=115, rebate=2)
    passages = jh.first_passages(barrier, market, dates=[0.25])
    scenarios = jh.BarrierScenarios(barrier, market, passages)
    for option, values in zip(options, scenarios.values(options).T, strict=True):
        assert_mean(values, jh.price(option, market))
    assert_mean(scenarios.errors(jh.Portfolio(stock=1)), 100 - jh.price(barrier, market))
    with pytest.raises(ValueError, match=r"0\.2 among its dates"):
        scenarios.values([jh.Put(100, 0.2)])


def test_the_back_test_agrees_with_the_scenarios():
    barrier = CONTRACTS["monthly monitoring"]
    _, hedge = build(barrier)
    passages = jh.first_passages(barrier, MARKET, WORLD, paths=500)
    run = jh.backtest(hedge, barrier, MARKET, WORLD, 1, paths=500, premium=hedge.price(MARKET))
    errors = jh.BarrierScenarios(barrier, MARKET, passages).errors(hedge)
    np.testing.assert_allclose(run.pnl, errors, atol=1e-4)


def test_levels_recover_known_statistics():
    market = jh.Market(jh.Bates(0.09, 3, 0.02, 0, 0, 5, np.log(2), 0), rate=0)
    barrier = jh.KnockOut(CALL, down=80)
    levels = jh.barrier_levels(barrier, jh.first_passages(barrier, market, paths=20_000), 3)
    np.testing.assert_allclose(levels(0.1)[1], 0.02 + 0.07 * np.exp(-0.3), rtol=0.02)
    kou = jh.Market(jh.Kou(0.1, 5, 0.5, 10, 10))
    spots, variances = jh.barrier_levels(UP_AND_OUT, jh.first_passages(UP_AND_OUT, kou), 1, 2)(0.25)
    np.testing.assert_allclose(spots, 115 * np.array([1, 0.75, 0.25]) ** -0.1, rtol=0.005)
    assert variances is None


@pytest.mark.parametrize(
    ("barrier", "options", "message"),
    [
        (jh.KnockOut(CALL, up=95), [jh.Call(95, 0.5)], "already breached by the spot, 100"),
        (UP_AND_OUT, [jh.Call(114, 0.5)], "at or above the barrier, 115"),
        (jh.KnockOut(PUT, down=85), [jh.Put(86, 0.5)], "at or below the barrier, 85"),
        (UP_AND_OUT, [jh.Put(120, 0.5)], "must be a call"),
        (UP_AND_OUT, [jh.Call(120, 0.6)], "at most 0.5, got 0.6"),
        (UP_AND_OUT, [jh.Call(120, 0.5, american=True)], "European"),
        (UP_AND_OUT, [], "at least one call"),
        (jh.KnockOut(CALL, up=115, down=85), [jh.Call(120, 0.5)], "one barrier"),
        (CONTRACTS["monthly monitoring"], [jh.Call(115, MONTHS)], "levels beyond the barrier"),
    ],
)
def test_impossible_hedges_are_explained(barrier, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jh.static_barrier_hedge(barrier, MARKET, options)


def test_too_few_crossings_are_counted():
    passages = jh.first_passages(UP_AND_OUT, MARKET, paths=1000)
    with pytest.raises(ValueError, match=rf"only {passages.by_jump.sum()} of 1,000 paths ended"):
        jh.barrier_levels(UP_AND_OUT, passages, overshoots=1)


@pytest.mark.parametrize("spots", [[], [115, 114]])
def test_levels_inside_the_barrier_are_refused(spots):
    with pytest.raises(ValueError, match="on or beyond the barrier, 115"):
        jh.static_barrier_hedge(UP_AND_OUT, MARKET, [jh.Call(115, 0.5)], lambda time: (spots, 0.04))


@pytest.mark.parametrize(
    ("given", "message"),
    [(115, "must return a pair"), (([115, 116], [0.01, 0.02, 0.03]), r"spots \(2,\), variances")],
)
def test_malformed_levels_are_explained(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jh.static_barrier_hedge(UP_AND_OUT, MARKET, [jh.Call(115, 0.5)], lambda time: given)


@pytest.mark.parametrize(
    ("sides", "message"),
    [({"up": 110}, "survived at 11"), ({"up": 120}, "crossed at 11"), ({"down": 50}, "crossed")],
)
def test_passages_of_another_barrier_are_refused(sides, message):
    other, passages = jh.KnockOut(CALL, **sides), passages_of(UP_AND_OUT)
    with pytest.raises(ValueError, match=message):
        jh.barrier_levels(other, passages)
    with pytest.raises(ValueError, match=message):
        jh.BarrierScenarios(other, MARKET, passages)


def test_a_hedge_prints_as_a_table():
    assert jh.expiry_hedge(UP_AND_OUT, "two-sided").table().to_numpy().tolist() == [
        ["call", 100, 0.5, 1],
        ["digital call", 115, 0.5, -30],
        ["call", 130, 0.5, -1],
    ]
