"""Jump laws, changes of measure and the errors that bad fields get."""

from dataclasses import astuple

import numpy as np
import pytest

import jhlib as jh

LAWS = [
    jh.LognormalJumps(-0.3, 0.4),
    jh.LognormalJumps(-0.3, 0),
    jh.DoubleExponentialJumps(0.3, 6, 3),
    jh.DoubleExponentialJumps(0, 1.5, 3),
    jh.FixedJumps(0.7),
    jh.FixedJumps(0),
]
MERTON = jh.Merton(0.2, 0.1, -0.92, 0.425)
MARKET = jh.Market(MERTON)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_a_law_agrees_with_itself(law):
    sizes, weights = law.nodes()
    for power in (0, 1, 2):
        assert weights @ sizes**power == pytest.approx(law.moment(float(power)), abs=1e-7)
    draws = np.exp(law.sample_log(np.random.default_rng(1), 200_000))
    for level in (0.5, 0.9, 1.2, np.inf):
        inside = draws <= level
        for exact, sample in zip(law.below(level), (inside, draws * inside), strict=True):
            assert abs(sample.mean() - exact) <= 4 * sample.std() / draws.size**0.5 + 1e-12


@pytest.mark.parametrize("model", [MERTON, jh.Kou(0.2, 3, 0.3, 10, 5)])
def test_equilibrium_reweights_jumps_by_a_power(model):
    world = jh.Market(model).equilibrium_world(2)
    z = np.array([0.0, 1, 0.5 + 3j])
    real = world.model.intensity * world.model.jumps.moment(z)
    np.testing.assert_allclose(real, model.intensity * model.jumps.moment(z + 2))
    assert astuple(world.equilibrium_model(2)) == pytest.approx(astuple(model))


def test_equilibrium_drift_makes_the_marginal_utility_weighted_stock_a_martingale():
    world = jh.Market(jh.Kou(0.2, 3, 0.3, 10, 5), rate=0.04).equilibrium_world(3)
    growth = world.drift + world.model.log_moment(-2.0, 1) - world.model.log_moment(-3.0, 1)
    assert growth == pytest.approx(0.04)


def test_equilibrium_world_of_he_et_al():
    world = MARKET.equilibrium_world(2)
    found = world.model.intensity, world.model.jump_mean, world.drift
    assert found == pytest.approx((0.022792, -0.55875, 0.177857), abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jh.BlackScholes(-0.2), r"sigma must be .*at least 0.*got -0\.2"),
        (lambda: jh.BlackScholes(20), "sigma must be .*at most 10, got 20"),
        (lambda: jh.BlackScholes("0.2"), "sigma must be a number, got '0.2'"),
        (lambda: jh.Merton(0.2, np.nan, 0, 0.1), "intensity .* got nan"),
        (lambda: jh.Merton(0.2, 1, 0, -0.1), r"jump_std .* got -0\.1"),
        (lambda: jh.Merton(0.2, [1, 2], 0, 0.1), "intensity must be one number"),
        (lambda: jh.Merton.from_total_volatility(0.3, 0.8, 10, -0.2), "impossible jump variance"),
        (lambda: jh.Kou(0.2, 1, 0.3, 1, 5), "rate_up .*above 1, got 1"),
        (lambda: jh.Kou(0.2, 1, 0.3, 1.5, 5).total_variance, "infinite variance"),
        (lambda: jh.Market(MERTON, spot=[100, -1]), "spot .* got -1 at position 1"),
        (lambda: jh.Market(MERTON, rate=5), "rate .*at most 2, got 5"),
        (lambda: jh.Market(0.2), "model must be a model"),
        (lambda: jh.ZeroCurve([2, 1], [0.01, 0.02]), "times must increase"),
        (lambda: jh.Call(None, 1), "strike must be a number, got None"),
        (lambda: jh.Call(np.inf, 1), "strike must be a finite number.* got inf"),
        (lambda: jh.Market(MERTON, spot=[100, np.inf]), "spot .* got inf at position 1"),
        (lambda: jh.Call(100, -1), "expiry .* got -1"),
        (lambda: jh.Call([90, 100], [1, 2, 3]), r"strike \(2,\), expiry \(3,\)"),
        (lambda: jh.KnockOut(jh.Call(100, 1), up=80, down=120), "down must be below up"),
        (lambda: jh.KnockOut(jh.Call(100, 1)), "up=, down= or both"),
        (lambda: jh.price(jh.Call(100, 1), MARKET, "furier"), "'fourier'.* got 'furier'"),
        (lambda: jh.price(MARKET, jh.Call(100, 1)), "contract must be a contract"),
        (lambda: jh.price(jh.Put(100, 1, american=True), MARKET, "series"), "European"),
        (lambda: jh.Market(jh.JumpToZero(0.2, 0.1)).equilibrium_world(2), "jump to zero"),
        (lambda: jh.Market(jh.Kou(0.2, 1, 0.3, 3, 5)).equilibrium_world(2), "between -5 and 2"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
