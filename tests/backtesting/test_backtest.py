import numpy as np
import pandas as pd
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
        jh.Market(jh.JumpToZero(0.2, 0.3), dividend=jh.ZeroCurve([0.5, 1], [0.06, 0.02])),
    ],
)
def test_under_q_local_risk_beats_every_hedge_near_it(market):
    # Any strategy is a fair game, but only the right one leaves a P&L that the stock's gains,
    # early or late and high or low, cannot explain.
    claim, stored = jh.Straddle(100, 1), jh.simulate(market, steps=32, paths=10_000)

    def pnl(strategy):
        return jh.backtest(strategy, claim, market, rebalances=32, paths=stored).pnl

    def slopes(strategy):
        left = pnl(strategy)
        return np.abs([np.polyfit(gain, left, 1)[0] for gain in gains])

    rules = [lambda s: 1.0 * (s.time < 0.5), lambda s: 1.0 * (s.spot > 100)]
    gains = [pnl(Rule(rule)) - pnl(jh.Portfolio()) for rule in rules]
    assert slopes(jh.LocalRisk()).max() < 0.04 < slopes(jh.Delta()).min()


def test_rolled_options_are_a_fair_game_under_q():
    assert_fair(jh.backtest(rolled(), jh.Straddle(100, 1), MARKET, rebalances=8, paths=30_000))


@pytest.mark.parametrize("side", [1, -1])
def test_buying_and_selling_an_option_pay_the_same_fee(side):
    put, horizon = jh.Put(90, 1), 0.75
    rule = Rule(lambda state: jh.Holdings(0, [side * (2 if state.time < 0.4 else 3)], [put]))
    dates, fee = [0, 0.25, 0.45], jh.Costs(options=0.03)
    run = jh.backtest(rule, CALL, MARKET, None, dates, paths=5, horizon=horizon, costs=fee)
    stopped = jh.backtest(rule, CALL, MARKET, None, dates[:2], paths=5, horizon=0.45)

    def value(time, spot):
        return np.exp(-0.05 * time) * jh.price(jh.Put(90, 1 - time), MARKET.after(time, spot))

    traded = 2 * value(0, 100) + value(0.45, stopped.end_spot) + 3 * value(horizon, run.end_spot)
    np.testing.assert_allclose(run.costs, 0.03 * traded)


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


def test_american_options_on_both_sides_are_fair():
    put = jh.Put(100, 1, american=True)
    run = jh.backtest(rolled(american=True), put, MARKET, rebalances=4, paths=20_000)
    assert_fair(run)


def test_a_wrong_model_changes_the_holdings_but_not_the_prices():
    wrong = jh.Market(jh.BlackScholes(0.3), rate=0.05, dividend=0.02)
    run = jh.backtest(jh.Delta(market=wrong), CALL, MARKET, WORLD, 4, paths=500)
    same = jh.backtest(jh.Delta(), CALL, wrong, WORLD, 4, paths=500)
    np.testing.assert_allclose(run.pnl - same.pnl, jh.price(CALL, MARKET) - jh.price(CALL, wrong))


def test_a_model_alone_takes_the_true_rate_and_dividend():
    market, model = jh.Market(MERTON, [90, 110], 0.01, 0.07), jh.BlackScholes(0.3)
    right = jh.greeks(CALL, jh.Market(model, [90, 110], 0.01, 0.07)).delta
    np.testing.assert_allclose(jh.holdings(jh.Delta(model=model), CALL, market).stock, right)
    with pytest.raises(TypeError, match="give a model alone as model="):
        jh.Delta(market=model)
    with pytest.raises(ValueError, match="not both"):
        jh.Delta(market=market, model=model)


def test_the_premium_is_priced_at_the_variance_that_the_paths_start_from():
    market, model = (
        jh.Market(jh.Bates(0.04, 2, 0.04, 0.5, -0.7)),
        jh.Bates(0.09, 2, 0.04, 0.5, -0.7),
    )
    world = jh.World(model, 0.05)
    for paths in 20, jh.simulate(market, world, 1, 1, 20):
        run = jh.backtest(jh.Portfolio([CALL], [1]), CALL, market, world, 1, paths)
        assert run.premium == jh.price(CALL, jh.Market(model))
        np.testing.assert_allclose(run.pnl, 0, atol=1e-9)


@pytest.mark.parametrize("days", [1, 5, 30])
def test_tables_resolve_a_small_variance_near_expiry(days):
    market, rng = jh.Market(jh.Bates(0.001, 2, 0.04, 0.8, -0.7)), np.random.default_rng(1)
    call, spot = jh.Call(100, days / 365), rng.uniform(99, 101, 150)

    def holdings(state):
        for variance in np.full(150, 0.001), 0.003 * rng.random(150) ** 2:
            right = jh.greeks(call, market.after(0, spot, variance)).delta
            found = jh.Delta().holdings(state.at(spot, variance))
            np.testing.assert_allclose(found, right, atol=1e-3)
        return 0.0

    jh.holdings(Rule(holdings), call, market)


@pytest.mark.parametrize("form", [pd.DataFrame, np.ndarray.tolist, np.ravel])
def test_a_history_may_come_in_any_container(form):
    times, spot = np.array([0, 0.25, 0.5, 1]), np.array([[100, 104, 97, 108]])
    right, found = (
        jh.backtest(jh.Delta(), CALL, MARKET, None, times[:-1], paths).pnl
        for paths in (jh.Paths(times, 1.0 * spot), jh.Paths(pd.Series(times), form(spot)))
    )
    np.testing.assert_array_equal(found, right)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0.5, 1], [100, 0, 97]), "at 0 at time 0.5 and then recovers"),
        (([0, 0.5, 1], [100, np.nan, 97]), "finite number at least 0, got nan"),
        (([0, 0.7, 0.5], [100, 90, 97]), "got 0.5 after 0.7"),
        (([0.1, 0.5, 1], [100, 90, 97]), "starts at 0"),
        (([0, 1], [100, 90, 97]), "a column for each of their 2 times"),
        (([0, 1], [100, 90], [[0.1, 0.1]] * 2), "the shape of their spot"),
    ],
)
def test_a_faulty_history_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jh.Paths(*arguments)


def test_a_variance_that_nothing_reads_is_pointed_out():
    with pytest.warns(UserWarning, match="paths have a variance"):
        jh.backtest(jh.Delta(), CALL, MARKET, None, 1, jh.Paths([0, 1], [100, 90], [0.1, 0.2]))


@pytest.mark.parametrize(
    "work",
    [
        lambda market: jh.backtest(jh.Delta(), CALL, MARKET, None, 100_000, 10**7),
        lambda market: jh.backtest(jh.Delta(), jh.Call(100, 100), market, paths=10),
        lambda market: jh.simulate(market, None, 100, 1, 10),
        lambda market: jh.simulated_price(jh.Call(100, 100), market),
        lambda market: jh.simulated_price(jh.Call(100, np.arange(1, 1e4) / 1e4), MARKET, 10**8),
        lambda market: jh.first_passages(jh.KnockOut(jh.Call(100, 100), up=130), market),
    ],
)
def test_endless_work_is_refused(work):
    with pytest.raises(ValueError, match=r"steps on .* paths?, and at most"):
        work(jh.Market(jh.Bates(0.04, 1000, 0.04, 0.5, -0.7)))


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
        ({"rebalances": [0, 0.2, 0.2]}, "increasing times from 0"),
        ({"rebalances": [0, 0.2, 0.1]}, "increasing times from 0"),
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
