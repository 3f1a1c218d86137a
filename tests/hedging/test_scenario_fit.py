"""Scenario fits against closed forms, general solvers and the back-test."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import jhlib as jh

MARKET = jh.Market(jh.Merton(0.2, 1, -0.1, 0.15))
CALLS = [jh.Call(strike, 1) for strike in (80, 90, 100, 110, 120, 130)]
MID = np.array([jh.price(call, MARKET) for call in CALLS])


def make(claim=None, paths=600, seed=1, spread=0.02, calls=CALLS, mid=MID, unit=1, **options):
    final = jh.simulate(MARKET, horizon=1, steps=1, paths=paths, seed=seed).spot[:, -1]
    values = unit * MARKET.discount(1) * np.column_stack([call.payoff(final) for call in calls])
    owed = unit * MARKET.discount(1) * (claim or jh.Straddle(104, 1)).payoff(final)
    bid, ask = unit * mid * (1 - spread), unit * mid * (1 + spread)
    return jh.ScenarioHedging(calls, values, owed, bid, ask, **options)


def shortfall(pnl, level):
    return jh.summary(pnl, (), [level]).iloc[-1, 0]


def random_limits(rng):
    lower, upper = -rng.uniform(0, 2, 6), rng.uniform(0, 2, 6)
    lower[2] = upper[2] = rng.uniform(-0.1, 0.1)
    return jh.Limits(lower=lower, upper=upper, size=rng.uniform(0.5, 5), budget=rng.uniform(-1, 5))


def as_rows(problem, limits):
    net = np.hstack([np.eye(6), -np.eye(6)])
    rows = np.vstack([net, -net, np.ones(12), np.append(problem.ask, -problem.bid)])
    return rows, np.concatenate([limits.upper, -limits.lower, [limits.size, limits.budget]])


def assert_within(problem, hedge, limits):
    held = hedge.quantities
    assert (held >= limits.lower - 1e-7).all() and (held <= limits.upper + 1e-7).all()
    assert np.abs(held).sum() <= limits.size + 1e-7
    assert problem.cost(hedge) <= limits.budget + 1e-6


@pytest.mark.parametrize("ridge", [0, 1e-3, 10])
def test_least_squares_is_ridge_regression(ridge):
    problem = make()
    centred = problem.values - problem.values.mean(axis=0)
    expected = jh.least_squares(centred, problem.owed, 1 / 600, ridge=ridge)
    assert np.allclose(problem.least_squares(ridge).quantities, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_limited_least_squares_against_slsqp(seed):
    rng, problem = np.random.default_rng(seed), make(seed=seed, exit_costs=0.01)
    limits, ridge, weight = random_limits(rng), rng.choice([0, 0.1]), rng.choice([0, 5])
    spreads, (rows, levels) = 0.02 * MID + 0.01, as_rows(problem, limits)

    def objective(trades):
        held = trades[:6] - trades[6:]
        variance = (problem.values @ held - problem.owed).var()
        return (variance + ridge * held @ held + weight * spreads @ (trades[:6] + trades[6:])) / 100

    other = minimize(
        objective,
        np.zeros(12),
        method="SLSQP",
        bounds=[(0, None)] * 12,
        constraints={"type": "ineq", "fun": lambda x: levels - rows @ x},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    hedge = problem.least_squares(ridge, spread_weight=weight, limits=limits)
    assert_within(problem, hedge, limits)
    trades = np.maximum(np.append(hedge.quantities, -hedge.quantities), 0)
    assert objective(trades) == pytest.approx(other.fun, rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_least_shortfall_against_the_whole_primal_program(seed):
    rng = np.random.default_rng(seed)
    exit_costs, level = rng.uniform(0, 0.1, (600, 6)), rng.choice([0.5, 0.9, 0.9875])
    problem, limits = make(seed=seed, exit_costs=exit_costs), random_limits(rng)
    rows, levels = as_rows(problem, limits)
    bought, sold = problem.values - problem.ask, problem.bid - problem.values
    tail = np.hstack([exit_costs - bought, exit_costs - sold, -np.ones((600, 1)), -np.eye(600)])
    other = linprog(
        np.concatenate([np.zeros(12), [1], np.full(600, 1 / (600 * (1 - level)))]),
        np.vstack([tail, np.pad(rows, ((0, 0), (0, 601)))]),
        np.append(-problem.owed, levels),
        bounds=[(0, None)] * 12 + [(None, None)] + [(0, None)] * 600,
    )
    hedge = problem.least_shortfall(level, limits=limits)
    assert_within(problem, hedge, limits)
    assert shortfall(problem.pnl(hedge), level) == pytest.approx(other.fun, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_a_listed_claim_is_replicated_in_any_currency(unit):
    problem = make(CALLS[2], paths=5000, spread=0.001, unit=unit)
    for hedge in (problem.least_squares(), problem.least_shortfall(0.95)):
        assert np.allclose(hedge.quantities, np.eye(6)[2], atol=1e-6)
        assert np.allclose(problem.pnl(hedge) / unit, -1.001 * MID[2], atol=1e-4)


def test_duplicate_and_worthless_options_are_harmless():
    calls, mid = [CALLS[2], CALLS[2], jh.Call(1e4, 1)], np.array([MID[2], MID[2], 0])
    problem = make(CALLS[2], spread=0, calls=calls, mid=mid)
    for hedge in (problem.least_squares(), problem.least_shortfall(0.9)):
        assert hedge.quantities.sum() == pytest.approx(1)
        assert np.abs(hedge.quantities).sum() == pytest.approx(1)


def test_no_room_means_no_hedge():
    problem = make()
    for limits in (jh.Limits(size=0), jh.Limits(lower=0, upper=0), jh.Limits(lower=0, budget=0)):
        assert np.allclose(problem.least_squares(limits=limits).quantities, 0, atol=1e-9)
        assert np.allclose(problem.least_shortfall(limits=limits).quantities, 0, atol=1e-9)
    assert not problem.least_squares(spread_weight=1e6).quantities.any()


def test_pnl_is_that_of_the_backtest():
    claim, hedge = jh.Straddle(104, 1), jh.Portfolio([CALLS[3], CALLS[0]], [2, -0.5])
    paths = jh.simulate(MARKET, horizon=1, steps=1, paths=600)
    run = jh.backtest(hedge, claim, MARKET, None, 1, paths, costs=jh.Costs(options=0.02))
    assert np.allclose(make(premium=run.premium).pnl(hedge), run.pnl, atol=1e-4)


def test_an_arbitrage_is_unbounded_until_it_is_limited():
    problem = make(calls=[CALLS[2], jh.Call(1e4, 1)], mid=np.array([MID[2], 0.5]))
    with pytest.raises(ValueError, match=r"unbounded.*selling Call\(strike=10000"):
        problem.least_shortfall()
    assert problem.least_shortfall(limits=jh.Limits(lower=-3)).quantities[1] == pytest.approx(-3)


@pytest.mark.parametrize("fit", ["least_squares", "least_shortfall"])
@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (jh.Limits(lower=1, upper=0), "lower limit of 1, above its upper limit of 0"),
        (jh.Limits(lower=1, size=5), "infeasible: lower and upper force 6 options"),
        (jh.Limits(lower=0, budget=-1), "infeasible: the cheapest hedge within them costs 0"),
        (jh.Limits(size=1, budget=-100), "infeasible: the cheapest"),
        (jh.Limits(budget=-1e9), "infeasible: the cheapest.*at most 100,000 options"),
        (jh.Limits(upper=[1, 2]), "one for each of the 6 options"),
    ],
)
def test_impossible_limits(fit, limits, message):
    with pytest.raises(ValueError, match=message):
        getattr(make(), fit)(limits=limits)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make(spread=-0.01), "above its ask"),
        (lambda: make(mid=MID * np.nan), "bid must be a finite number"),
        (lambda: make(exit_costs=np.ones(600)), "exit_costs must broadcast"),
        (lambda: make(paths=1), "at least 2 scenarios"),
        (lambda: jh.ScenarioHedging(CALLS, np.ones((6, 9)), np.ones(9), 1, 1), "a row for each"),
        (lambda: make().least_shortfall(0.9999), "the tail must hold from 1"),
        (lambda: make().least_shortfall(99), "level must be"),
        (lambda: make().least_squares(-1), "ridge must be"),
        (lambda: make().least_squares(limits=100), "limits must be a jh.Limits"),
        (lambda: make().pnl(jh.Portfolio([jh.Put(90, 1)], [1])), "not among the options"),
        (lambda: make().pnl(jh.Portfolio(stock=1)), "options only"),
        (lambda: jh.Limits(size=-1), "size must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
