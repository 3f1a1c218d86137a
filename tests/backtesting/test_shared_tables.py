from dataclasses import replace

import numpy as np
import pytest

import jhlib as jh
from jhlib.numerics import memo, spot_tables

MARKET = jh.Market(jh.Merton(0.2, 0.5, -0.2, 0.1), 100, 0.05, 0.02)
CALL, PUTS = jh.Call(100, 0.5), [jh.Put(90, 0.5)]
USUAL = {"claim": CALL, "market": MARKET, "rebalances": 3, "paths": 300}


@pytest.fixture(autouse=True)
def _empty_shelf():
    memo.forget_tables()


def test_a_second_run_builds_no_table(monkeypatch):
    first = jh.backtest(jh.SemiStatic(PUTS), **USUAL)
    monkeypatch.setattr(spot_tables, "_fit", None)
    monkeypatch.setattr("jhlib.hedging.dynamic.semi_static.outcomes", _on_the_first_date_only)
    again = USUAL | {"market": replace(MARKET, model=jh.Merton(0.2, 0.5, -0.2, 0.1))}
    second = jh.backtest(jh.SemiStatic([jh.Put(90, 0.5)]), **again, costs=jh.Costs(0.01, 0.01))
    np.testing.assert_allclose(second.pnl + second.costs, first.pnl, atol=1e-12)


def _on_the_first_date_only(state, *rest):
    assert state.date == 0
    return jh.hedging.dynamic.period_outcomes.outcomes(state, *rest)


@pytest.mark.parametrize("strategy", [jh.LocalVariance(), jh.SemiStatic(PUTS)])
@pytest.mark.parametrize(
    "change",
    [
        {"market": replace(MARKET, dividend=0.0)},
        {"market": replace(MARKET, rate=jh.ZeroCurve([0.2, 1], [0.05, 0.06]))},
        {"market": replace(MARKET, model=jh.Merton(0.2, 0.5, -0.2, 0.11))},
        {"world": jh.World(jh.Merton(0.2, 2, -0.2, 0.1), 0.1)},
        {"claim": jh.Put(100, 0.5)},
        {"rebalances": [0, 1 / 6, 0.4]},
    ],
)
def test_tables_are_never_served_to_another_setting(strategy, change):
    alone = jh.backtest(strategy, **USUAL | change).pnl
    memo.forget_tables()
    jh.backtest(strategy, **USUAL)
    np.testing.assert_array_equal(jh.backtest(strategy, **USUAL | change).pnl, alone)


@pytest.mark.parametrize("model", [MARKET.model, jh.BlackScholes(lambda s, t: 0.1 + 10 / (s + 50))])
@pytest.mark.parametrize("kind", [jh.MinimumVariance, jh.JumpRisk, jh.SemiStatic])
def test_the_order_in_which_paths_come_changes_no_bit(kind, model):
    near, far = np.linspace(95, 105, 120), np.linspace(40, 250, 120)

    class Compare:
        def holdings(self, state):
            def held(*blocks):
                memo.forget_tables()
                fresh = replace(state, shared=memo.Memo())
                return [kind(PUTS).holdings(fresh.at(spot)).options for spot in blocks]

            if state.date:
                np.testing.assert_array_equal(held(near, far), held(far, near)[::-1])
            return 0.0

    jh.backtest(Compare(), CALL, replace(MARKET, model=model), rebalances=2, paths=120)


def test_a_function_may_change_its_mind_between_runs():
    level = [0.2]
    market = jh.Market(jh.BlackScholes(lambda spot, time: level[0]))
    jh.holdings(jh.Delta(), CALL, market)
    level[0] = 0.6
    right = jh.greeks(CALL, jh.Market(jh.BlackScholes(0.6))).delta
    assert jh.holdings(jh.Delta(), CALL, market).stock == pytest.approx(right, abs=1e-4)


def test_a_key_of_the_users_lasts_for_one_run():
    class Constant:
        def __init__(self, shares):
            self.shares = shares

        def holdings(self, state):
            return state.tabulate(lambda grid: np.full(grid.spot.size, self.shares), key="mine")

    expected = jh.backtest(jh.Portfolio(stock=1), CALL, replace(MARKET, dividend=0), None, 3, 300)
    jh.backtest(Constant(0.0), CALL, replace(MARKET, dividend=0), None, 3, 300)
    found = jh.backtest(Constant(1.0), CALL, replace(MARKET, dividend=0), None, 3, 300)
    np.testing.assert_allclose(found.pnl, expected.pnl, atol=1e-9)


@pytest.mark.parametrize(
    "make", [lambda w: jh.MeanVarianceHedge(world=w), lambda w: jh.SemiStatic(PUTS, world=w)]
)
def test_a_new_belief_on_each_date_gets_its_own_tables(make):
    class Refitted:
        def holdings(self, state):
            world = jh.World(jh.Merton(0.2, 0.1 + 0.3 * state.date, -0.2, 0.1), 0.1)
            found = make(world).holdings(state)
            memo.forget_tables()
            afresh = make(world).holdings(replace(state, shared=memo.Memo()))
            assert getattr(found, "stock", found) == getattr(afresh, "stock", afresh)
            return found

    jh.backtest(Refitted(), CALL, MARKET, None, 8, 1)


def test_a_back_test_takes_over_the_programme_of_a_floor(monkeypatch):
    strategy = jh.VarianceOptimal(PUTS)
    alone = jh.backtest(strategy, **USUAL).pnl
    memo.forget_tables()
    strategy.floor(CALL, MARKET, rebalances=3)
    monkeypatch.setattr("jhlib.hedging.variance_optimal.strategy.Lattice", None)
    np.testing.assert_array_equal(jh.backtest(strategy, **USUAL).pnl, alone)


def test_kept_tables_have_a_bounded_size(monkeypatch):
    monkeypatch.setattr(memo, "KEPT_BYTES", 1e6)
    built = []
    for key in [*range(10), 9, 0]:
        with memo.Memo() as run:
            run.table(key, lambda key=key: built.append(key) or (np.zeros(25_000),))
    assert built == [*range(10), 0]
    assert len(memo._shelf.tables) == 4


def test_a_run_that_outgrows_its_memory_gives_the_same_result(monkeypatch):
    roomy = jh.backtest(jh.JumpRisk(PUTS), **USUAL).pnl
    memo.forget_tables()
    monkeypatch.setattr(memo, "RUN_BYTES", 1e5)
    np.testing.assert_array_equal(jh.backtest(jh.JumpRisk(PUTS), **USUAL).pnl, roomy)
