"""What must hold for any model, claim, strategy, dividend and number of dates. Cases are seeded."""

import numpy as np
import pytest

import jhlib as jh
from jhlib.backtesting.schedule import LATE_EXERCISE

EXPIRY = 0.5
PUTS = [jh.Put(90, EXPIRY), jh.Put(80, 0.75)]
KINDS = [jh.Call, jh.Put, jh.Straddle, jh.DigitalCall, jh.DigitalPut]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def any_market(rng):
    sigma, intensity = rng.uniform(0.15, 0.35), rng.uniform(0.3, 2)
    models = [
        jh.BlackScholes(sigma),
        jh.Merton(sigma, intensity, rng.uniform(-0.2, 0.1), 0.1),
        jh.Kou(sigma, intensity, 0.4, 12, 6),
        jh.JumpToZero(sigma, intensity / 10),
    ]
    rate, dividend = (
        pick(rng, [rng.uniform(0, 0.1), jh.ZeroCurve([0.2, 1], rng.uniform(0.02, 0.08, 2))])
        for _ in range(2)
    )
    return jh.Market(pick(rng, models), 100, rate, dividend)


def any_barrier(rng, option):
    up, down = rng.uniform(105, 125), rng.uniform(80, 95)
    levels = pick(rng, [{"up": up}, {"down": down}, {"up": up, "down": down}])
    rebate = pick(rng, [0, 0.4, lambda time: 1.5 * time])
    kind = pick(rng, [jh.KnockOut, jh.KnockOut, jh.KnockIn])
    return kind(option, **levels, rebate=rebate, monitoring=pick(rng, [None, None, 4]))


@pytest.mark.parametrize("seed", range(30))
def test_under_q_every_claim_is_sold_at_its_mean_cost(seed):
    rng = np.random.default_rng(seed)
    market, option = any_market(rng), KINDS[seed % 5](rng.uniform(90, 110), EXPIRY, seed % 2 == 1)
    claim = any_barrier(rng, option) if seed % 3 else option
    dates = pick(rng, [1, 4, 52])
    hedge = pick(rng, [jh.Delta(), jh.Portfolio(), jh.Portfolio(PUTS, [0.05, -0.05], 0.01)])
    run = jh.backtest(hedge, claim, market, None, dates, 10_000, seed)
    mean, error = run.summary().loc["mean"]
    accuracy = (
        5e-4 + LATE_EXERCISE * run.premium * claim.exercisable
    )  # the PIDE's, and the holder's
    assert abs(mean) < 4 * error + accuracy, (claim, market, hedge)


@pytest.mark.parametrize("seed", range(10))
def test_selling_and_buying_the_same_contract_makes_nothing(seed):
    rng = np.random.default_rng(100 + seed)
    market, world = any_market(rng), jh.World(any_market(rng).model, rng.uniform(-0.1, 0.2))
    claim = KINDS[seed % 5](rng.uniform(90, 110), EXPIRY, seed % 2 == 1)
    horizon, dates = pick(rng, [None, 0.3]), pick(rng, [1, 3, 10])
    run = jh.backtest(jh.Portfolio([claim], [1]), claim, market, world, dates, 300, horizon=horizon)
    np.testing.assert_allclose(run.pnl, 0, atol=1e-3 if claim.american else 1e-9)


@pytest.mark.parametrize(
    "strategy",
    [
        jh.Delta(),
        jh.LocalVariance(),
        jh.MinimumVariance(PUTS),
        jh.JumpRisk(PUTS, every=2),
        jh.SemiStatic(PUTS),
        jh.VarianceOptimal(PUTS),
    ],
)
def test_costs_change_no_holding_and_grow_in_proportion(strategy):
    world = jh.World(jh.Merton(0.15, 0.5, -0.2, 0.1), drift=0.15)
    market = jh.Market(world.equilibrium_model(2), 100, 0.05, 0.02)
    free, cheap, dear = (
        jh.backtest(
            strategy, jh.Call(100, EXPIRY), market, world, 12, 300, costs=jh.Costs(f, 10 * f)
        )
        for f in (0, 0.001, 0.02)
    )
    assert (cheap.costs > 0).all()
    np.testing.assert_allclose(dear.costs, 20 * cheap.costs)
    np.testing.assert_allclose(dear.pnl + dear.costs, free.pnl, atol=1e-8)
