import numpy as np
import pytest
from scipy.integrate import quad

import jhlib as jh

WORLD = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), drift=0.15)
MARKET = jh.Market(WORLD.equilibrium_model(1), spot=100, rate=0.1)


def regression(value, model, spot=100.0):
    """Cov(dV, dS) / Var(dS) by adaptive quadrature and a central difference."""

    def integrand(score):
        size = np.exp(model.jump_mean + model.jump_std * score)
        return (size - 1) * (value(spot * size) - value(spot)) * np.exp(-(score**2) / 2)

    jumps = model.intensity * quad(integrand, -9, 9)[0] / np.sqrt(2 * np.pi) / spot
    slope = (value(spot + 0.001) - value(spot - 0.001)) / 0.002
    return (model.sigma**2 * slope + jumps) / model.total_variance


@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.Straddle, jh.DigitalCall, jh.DigitalPut])
def test_ratios_are_regression_slopes(kind):
    claim = kind(105, 0.5)

    def market(spot):
        return jh.Market(MARKET.model, spot, 0.1, dividend=0.03)

    for strategy, value in [
        (jh.LocalVariance(), lambda s: jh.price(claim, market(s))),
        (jh.LocalRisk(), lambda s: jh.LocalRisk.value(claim, market(s), WORLD)),
    ]:
        ratio = jh.holdings(strategy, claim, market(100), WORLD).stock
        assert ratio == pytest.approx(regression(value, WORLD.model), abs=1e-7)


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
