import numpy as np
import pytest
from scipy.stats import norm

import jhlib as jh
from jhlib.simulation.blocks import Block
from jhlib.simulation.crossing import crossings
from jhlib.simulation.walk import Walk

MODELS = [
    jh.BlackScholes(0.3),
    jh.Merton(0.2, 1, -0.5, 0.4),
    jh.Merton(0.2, 100, -0.01, 0.01),
    jh.Kou(0.2, 3, 0.3, 10, 5),
    jh.JumpToZero(0.2, 0.3),
]


def assert_mean(sample, expected):
    assert abs(sample.mean() - expected) < 4 * sample.std() / sample.size**0.5


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("steps", [1, 12])
def test_paths_are_exact_at_any_step(model, steps):
    market = jh.Market(model, 100, jh.ZeroCurve([0.3, 1], [0.01, 0.05]), 0.02)
    final = jh.simulate(market, steps=steps, paths=100_000).spot[:, -1]
    assert_mean(final, market.forward(1))
    assert_mean(market.discount(1) * jh.Put(95, 1).payoff(final), jh.price(jh.Put(95, 1), market))


def test_several_jumps_fit_in_one_step():
    market = jh.Market(jh.Merton(0, 10, -0.02, 0.1))
    logs = np.log(jh.simulate(market, steps=1, paths=200_000).spot[:, 1])
    assert_mean((logs - logs.mean()) ** 2, 0.104)


def test_drift_is_the_total_return():
    market = jh.Market(MODELS[0], dividend=0.04)
    paths = jh.simulate(market, jh.World(MODELS[1], 0.15), horizon=2, steps=4, paths=200_000)
    assert_mean(paths.spot[:, -1], 100 * np.exp(2 * 0.11))


def test_the_seed_alone_fixes_the_paths():
    def draw(**options):
        return jh.simulate(jh.Market(MODELS[3]), steps=3, paths=40_000, **options).spot

    np.testing.assert_array_equal(draw(threads=1), draw(threads=3))
    assert np.unique(np.concatenate([draw()[:, 1], draw(seed=2)[:, 1]])).size == 80_000


def test_too_many_stored_paths_are_refused_with_the_size():
    with pytest.raises(ValueError, match=r"20\.2 GB"):
        jh.simulate(jh.Market(MODELS[0]), paths=10_000_000)


def crossing_prices(model, barrier, steps, seed):
    block = Block(seed, 0, 200_000)
    walk = Walk(jh.Market(model), None, block)
    crossed = np.full(block.size, np.nan)
    for time in np.linspace(0, 1, steps + 1)[1:]:
        for step in walk.steps_to(time):
            paths, then, _ = crossings(walk, step, barrier.levels, np.isnan(crossed))
            crossed[paths] = then.spot
    return crossed


@pytest.mark.parametrize("model", [jh.BlackScholes(0.3), jh.Merton(0.3, 5, 0, 0)])
def test_one_step_crosses_as_often_as_the_reflection_principle_says(model):
    drift, level = 0.05 - 0.045, np.log(1.2)
    mirror = np.exp(2 * drift * level / 0.09) * norm.cdf((-level - drift) / 0.3)
    crossed = crossing_prices(model, jh.KnockOut(jh.Call(100, 1), up=120), 1, seed=1)
    assert_mean(~np.isnan(crossed), norm.cdf((drift - level) / 0.3) + mirror)
    np.testing.assert_allclose(crossed[~np.isnan(crossed)], 120)


@pytest.mark.parametrize("model", [MODELS[3], MODELS[4]])
def test_crossings_by_jumps_do_not_depend_on_the_step(model):
    barrier = jh.KnockOut(jh.Call(100, 1), down=lambda time: 80 * np.exp(0.1 * time))
    coarse, fine = (crossing_prices(model, barrier, steps, seed=steps) for steps in (1, 20))
    assert_mean(1.0 * np.isnan(coarse) - np.isnan(fine), 0)
    assert_mean(1.0 * (coarse < 70) - (fine < 70), 0)
