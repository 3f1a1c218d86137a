import numpy as np
import pytest

import jhlib as jh

MERTON = jh.Merton(0.2, 1, -0.15, 0.2)
MARKET = jh.Market(MERTON, spot=100, rate=0.05, dividend=0.02)
WORLD = jh.World(jh.Merton(0.2, 0.5, -0.1, 0.15), drift=0.12)
CALL = jh.Call(100, 1)


class Rule:
    def __init__(self, holdings):
        self.holdings = holdings


def rolled(american=False):
    def holdings(state):
        expiry = np.floor(4 * state.time + 1 + 1e-9) / 4
        strike = 5 * np.maximum(np.round(state.spot / 5), 1)
        options = [jh.Put(strike, expiry, american), jh.Call(110, 1)]
        return jh.Holdings(0.3, [state.spot / 100, -0.5], options)

    return Rule(holdings)


def assert_fair(run, bias=0.0):
    mean, error = run.summary().loc["mean"]
    assert abs(mean) < 4 * error + bias


def test_pnl_equals_a_plain_loop_over_the_same_paths():
    costs = jh.Costs(stock=0.002)
    run = jh.backtest(jh.Delta(), CALL, MARKET, WORLD, 12, paths=3000, seed=5, costs=costs)
    spot = jh.simulate(MARKET, WORLD, 1, 12, paths=3000, seed=5).spot
    bank, shares = jh.price(CALL, MARKET), 0
    for i in range(12):
        delta = jh.greeks(jh.Call(100, 1 - i / 12), jh.Market(MERTON, spot[:, i], 0.05, 0.02)).delta
        bought = (delta - shares) * spot[:, i]
        bank = (bank - bought - 0.002 * abs(bought)) * np.exp(0.05 / 12)
        shares = delta * np.exp(0.02 / 12)
    final = bank + 0.998 * shares * spot[:, -1] - CALL.payoff(spot[:, -1])
    np.testing.assert_allclose(run.pnl, np.exp(-0.05) * final, atol=1e-5)
    np.testing.assert_array_equal(run.end_spot, spot[:, -1])


def test_replayed_paths_and_threads_change_nothing():
    first = jh.backtest(jh.Delta(), CALL, MARKET, WORLD, 4, paths=40_000, steps=8, threads=1)
    threaded = jh.backtest(jh.Delta(), CALL, MARKET, WORLD, 4, paths=40_000, steps=8, threads=3)
    stored = jh.simulate(MARKET, WORLD, 1, 8, paths=40_000)
    replayed = jh.backtest(jh.Delta(), CALL, MARKET, WORLD, 4, paths=stored)
    np.testing.assert_array_equal(first.pnl, threaded.pnl)
    np.testing.assert_array_equal(first.pnl, replayed.pnl)


def test_put_call_parity_is_a_perfect_static_hedge():
    hedge = jh.Portfolio([jh.Put(100, 1)], [1], stock=np.exp(-0.02))
    run = jh.backtest(hedge, CALL, MARKET, WORLD, 6, paths=2000)
    np.testing.assert_allclose(run.pnl, 0, atol=1e-9)


def test_black_scholes_error_follows_derman_and_kamal():
    market = jh.Market(jh.BlackScholes(0.2), rate=0)
    vega = 100 * np.exp(-0.5 * 0.1**2) / np.sqrt(2 * np.pi)
    run = jh.backtest(jh.Delta(), CALL, market, rebalances=200, paths=10_000)
    assert run.pnl.std() == pytest.approx(np.sqrt(np.pi / 4 / 200) * vega * 0.2, rel=0.05)


@pytest.mark.parametrize(
    "market",
    [
        MARKET,
        jh.Market(jh.Kou(0.15, 3, 0.3, 10, 5), rate=jh.ZeroCurve([0.5, 1], [0.01, 0.08])),
        jh.Market(jh.JumpToZero(0.2, 0.3)),
    ],
)
@pytest.mark.parametrize("strategy", [jh.Delta(), jh.LocalRisk(), rolled()])
def test_every_strategy_is_a_fair_game_under_q(strategy, market):
    assert_fair(jh.backtest(strategy, jh.Straddle(100, 1), market, rebalances=8, paths=30_000))


def test_kept_options_pay_no_second_cost():
    put = jh.Put(90, 1)
    again = Rule(lambda state: jh.Holdings(0, [2], [jh.Put(np.full(state.spot.size, 90), 1)]))
    run = jh.backtest(again, CALL, MARKET, rebalances=5, paths=50, costs=jh.Costs(options=0.03))
    np.testing.assert_allclose(run.costs, 2 * 0.03 * jh.price(put, MARKET))


def test_an_option_expiring_between_steps_is_sold_at_the_earlier_one():
    hedge = jh.Portfolio([jh.Put(100, 0.6)], [1])
    hedged, bare = (
        jh.backtest(h, CALL, MARKET, rebalances=2, paths=50) for h in (hedge, jh.Portfolio())
    )
    halfway = jh.simulate(MARKET, steps=2, paths=50).spot[:, 1]
    sold = np.exp(-0.025) * jh.price(jh.Put(100, 0.1), MARKET.after(0.5, halfway))
    np.testing.assert_allclose(hedged.pnl - bare.pnl, sold - hedge.price(MARKET), atol=1e-9)


def test_a_horizon_buys_the_claim_back():
    run = jh.backtest(jh.Portfolio(), CALL, MARKET, rebalances=3, paths=50, horizon=0.4)
    owed = jh.price(jh.Call(100, 0.6), MARKET.after(0.4, run.end_spot))
    np.testing.assert_allclose(run.pnl, run.premium - np.exp(-0.02) * owed)
    np.testing.assert_array_equal(run.end_spot, jh.simulate(MARKET, None, 0.4, 3, 50).spot[:, -1])


def test_wealth_is_the_premium_plus_gains():
    seen = {}

    def holdings(state):
        seen[state.date] = state.wealth
        return jh.Holdings(0, [1], [CALL])

    jh.backtest(Rule(holdings), CALL, MARKET, rebalances=2, paths=20)
    halfway = jh.simulate(MARKET, steps=2, paths=20).spot[:, 1]
    value = np.exp(-0.025) * jh.price(jh.Call(100, 0.5), MARKET.after(0.5, halfway))
    np.testing.assert_allclose(seen[0], jh.price(CALL, MARKET))
    np.testing.assert_allclose(seen[1], value)


@pytest.mark.parametrize(
    "claim",
    [
        jh.KnockOut(CALL, up=130, rebate=3),
        jh.KnockOut(jh.Put(100, 1), down=80, up=125),
        jh.KnockIn(jh.Put(100, 1), down=80, rebate=2),
    ],
)
def test_barrier_claims_are_fair_under_q(claim):
    assert_fair(jh.backtest(jh.Delta(), claim, MARKET, rebalances=50, paths=30_000))


def test_discrete_monitoring_matches_stored_paths():
    claim = jh.KnockOut(CALL, up=120, monitoring=4)
    run = jh.backtest(jh.Portfolio(), claim, MARKET, rebalances=1, paths=500, premium=0)
    spot = jh.simulate(MARKET, steps=4, paths=500).spot
    payoff = CALL.payoff(spot[:, -1]) * (spot.max(axis=1) < 120)
    np.testing.assert_allclose(run.pnl, -np.exp(-0.05) * payoff)


def test_a_barrier_already_breached_ends_at_once():
    run = jh.backtest(jh.Delta(), jh.KnockOut(CALL, up=90, rebate=2), MARKET, paths=10)
    assert not run.pnl.any() and not run.end_time.any()


def test_an_american_put_hedges_itself_through_exercise():
    put = jh.Put(100, 1, american=True)
    run = jh.backtest(jh.Portfolio([put], [1]), put, MARKET, WORLD, 1, paths=2000, steps=20)
    assert 0.1 < np.mean(run.end_time < 1) < 0.6
    np.testing.assert_allclose(run.pnl, 0, atol=1e-3)


def test_american_options_on_both_sides_are_fair_but_for_late_exercise():
    put = jh.Put(100, 1, american=True)
    run = jh.backtest(rolled(american=True), put, MARKET, rebalances=4, steps=100, paths=20_000)
    assert_fair(run)


def test_a_wrong_model_changes_the_holdings_but_not_the_prices():
    wrong = jh.Market(jh.BlackScholes(0.3), rate=0.05, dividend=0.02)
    run = jh.backtest(jh.Delta(market=wrong), CALL, MARKET, WORLD, 4, paths=500)
    same = jh.backtest(jh.Delta(), CALL, wrong, WORLD, 4, paths=500)
    np.testing.assert_allclose(run.pnl - same.pnl, jh.price(CALL, MARKET) - jh.price(CALL, wrong))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"strategy": jh.Delta}, "holdings.state. method"),
        ({"strategy": Rule(lambda state: np.nan)}, "finite, got nan at time 0"),
        ({"strategy": Rule(lambda state: None)}, "got None"),
        ({"strategy": Rule(lambda state: np.ones(3))}, r"got shape \(3,\)"),
        ({"strategy": Rule(lambda state: jh.Holdings(0, [1, 2], [CALL]))}, "a row for each"),
        ({"strategy": jh.Portfolio([jh.Put(90, 0.001)], [1])}, "raise steps="),
        ({"claim": jh.Call([90, 100], 1)}, "strike must be one number"),
        ({"rebalances": 0}, "rebalances must be from 1"),
        ({"rebalances": [0.1, 0.5]}, "increasing times from 0"),
        ({"paths": 10**9}, "paths must be from 1"),
        ({"paths": jh.Paths(np.array([0, 1.0]), np.full((3, 2), 100.0))}, "no price at time"),
        ({"costs": 0.01}, "jh.Costs"),
        ({"world": MERTON}, "jh.World"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"strategy": jh.Delta(), "claim": CALL, "market": MARKET, "paths": 10}
    with pytest.raises((TypeError, ValueError), match=message):
        jh.backtest(**arguments | changes)
