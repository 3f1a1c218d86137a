from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad

import jhlib as jh
from jhlib.pricing.pide.backward import solve_equation
from jhlib.pricing.pide.equation import Equation

WORLD = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), drift=0.15)
MARKET = jh.Market(WORLD.equilibrium_model(1), spot=100, rate=0.1)


def regression(value, model, spot=100.0, within=1e-8):
    """Cov(dV, dS) / Var(dS) by adaptive quadrature and a central difference."""

    def integrand(score):
        size = np.exp(model.jump_mean + model.jump_std * score)
        return (size - 1) * (value(spot * size) - value(spot)) * np.exp(-(score**2) / 2)

    jumps = model.intensity * quad(integrand, -9, 9, epsabs=within)[0] / np.sqrt(2 * np.pi) / spot
    slope = (value(spot + 0.001) - value(spot - 0.001)) / 0.002
    return (model.sigma**2 * slope + jumps) / model.total_variance


def minimal_value(claim):
    """By the PIDE, with the signed jump measure (1 - theta (J - 1)) times the real one."""
    model = WORLD.model
    theta, mean = (0.15 - 0.1) / model.total_variance, 1 + model.jumps.mean_return
    weighted = jh.LognormalJumps(model.jump_mean + model.jump_std**2, model.jump_std)
    jumps = (
        (model.intensity * (1 + theta), model.jumps),
        (-model.intensity * theta * mean, weighted),
    )
    equation = Equation(model.sigma, jumps, lambda time: 0.1 * time, lambda time: 0.07 * time)
    return partial(solve_equation(claim, equation, 1e-6).price, 0.0)


@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.Straddle, jh.DigitalCall, jh.DigitalPut])
def test_local_variance_regresses_the_market_price_on_the_stock(kind):
    claim, market = kind(105, 0.5), replace(MARKET, dividend=0.03)
    right = regression(lambda spot: jh.price(claim, replace(market, spot=spot)), WORLD.model)
    ratio = jh.holdings(jh.LocalVariance(), claim, market, WORLD).stock
    assert ratio == pytest.approx(right, abs=1e-7)


@pytest.mark.parametrize("kind", [jh.Call, jh.DigitalPut])
def test_local_risk_regresses_a_value_found_another_way(kind):
    claim, market = kind(105, 0.5), replace(MARKET, dividend=0.03)
    value = minimal_value(claim)
    assert jh.LocalRisk.value(claim, market, WORLD) == pytest.approx(value(100), abs=1e-4)
    ratio = jh.holdings(jh.LocalRisk(), claim, market, WORLD).stock
    assert ratio == pytest.approx(regression(value, WORLD.model, within=1e-4), abs=1e-5)


def test_local_risk_costs_its_value_on_average():
    call = jh.Call(100, 1)
    value = jh.LocalRisk.value(call, MARKET, WORLD)
    run = jh.backtest(jh.LocalRisk(), call, MARKET, WORLD, 26, paths=50_000, premium=value)
    mean, error = run.summary().loc["mean"]
    assert abs(mean) < 4 * error < 0.1


def test_without_jumps_every_ratio_is_the_delta():
    market, world = jh.Market(jh.BlackScholes(0.2), [80, 100]), jh.World(jh.BlackScholes(0.2), 0.3)
    for strategy in (jh.Delta(), jh.LocalRisk(), jh.LocalVariance()):
        ratio = jh.holdings(strategy, jh.Put(100, 1), market, world).stock
        np.testing.assert_allclose(ratio, jh.greeks(jh.Put(100, 1), market).delta, atol=1e-10)


def test_a_local_volatility_that_is_constant_gives_the_same_ratio():
    priced = MARKET.model
    flat = jh.Merton(lambda s, t: priced.sigma, priced.intensity, priced.jump_mean, priced.jump_std)
    call, spots = jh.Call(100, 0.5), [80, 100, 120]
    on_grid, exact = (
        jh.holdings(jh.LocalVariance(), call, jh.Market(model, spots, 0.1), WORLD).stock
        for model in (flat, priced)
    )
    np.testing.assert_allclose(on_grid, exact, atol=1e-4)


def test_a_jump_comes_after_that_day_s_look_at_the_barrier():
    claim, market = jh.KnockOut(jh.Call(100, 1), up=125, monitoring=4), jh.Market(WORLD.model)
    later = jh.KnockOut(jh.Call(100, 0.75), up=125, monitoring=3)
    found = []

    class Spy:
        def holdings(self, state):
            found.append(jh.LocalVariance().holdings(state.at(np.array([120.0]))))
            return 0.0

    jh.backtest(Spy(), claim, market, rebalances=4, paths=20)
    afresh = jh.holdings(jh.LocalVariance(), later, market.after(0, 120)).stock
    assert found[1] == pytest.approx(afresh, abs=1e-4)


def test_local_risk_names_what_it_cannot_do():
    with pytest.raises(ValueError, match="LocalVariance takes any claim"):
        jh.holdings(jh.LocalRisk(), jh.Put(100, 1, american=True), MARKET, WORLD)
    with pytest.raises(ValueError, match=r"spot must be .* above 0"):
        jh.LocalRisk.value(jh.Put(100, 1), MARKET.after(0, [0, 100]), WORLD)
    with pytest.raises(ValueError, match="infinite variance"):
        jh.holdings(jh.LocalRisk(), jh.Put(100, 1), jh.Market(jh.Kou(0.2, 1, 0.5, 1.5, 3)))
