from dataclasses import astuple, replace
from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import jhlib as jh

BATES = jh.Bates(
    0.042, 2.772, 0.201096 / 2.772, 0.512, -0.586, 0.504, np.log(0.98) - 0.002178, 0.066
)
WILD = jh.Bates(0.04, 0.5, 0.04, 1.0, -0.9)  # the variance spends much of its time at zero
BNS = jh.BarndorffNielsenShephard(0.04, kappa=2, rho=-2, intensity=3, variance_jump=0.04)
HOUR = 1 / 8760


def test_hard_cases():
    short = jh.Market(jh.Bates(0.04, 1.5, 0.04, 0.3, -0.7), 100, 0.05)
    assert jh.price(jh.Call(100, 0.02), short) == pytest.approx(1.1775156238, abs=1e-9)
    branch_cut = jh.Market(jh.Bates(0.16, 1, 0.16, 2, -0.8), 100, 0)
    assert jh.price(jh.Call(200, 10), branch_cut) == pytest.approx(4.9521147209, abs=1e-9)


@pytest.mark.parametrize("days", [1, 30, 365, 10950])
def test_bates_agrees_with_quantlib(days):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2020)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, level, ql.Actual365Fixed()))
        for level in (0.02, 0.01)
    )
    process = ql.BatesProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100)), *astuple(BATES))
    engine = ql.BatesEngine(ql.BatesModel(process), 1e-12, 1_000_000)
    for strike in (90, 100, 110):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        ours = jh.price(jh.Call(strike, days / 365), jh.Market(BATES, 100, 0.02, 0.01))
        assert ours == pytest.approx(option.NPV(), abs=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        WILD,
        jh.Bates(0.1, 0.1, 0.3, 2, 0.95),
        jh.Bates(0, 3, 0.1, 1e-7, 1),
        jh.Bates(0.1, 0, 0, 1, -1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("time", [HOUR, 1, 30])
def test_heston_terms_solve_the_riccati_equations(model, time):
    z = np.array([0.5, 0.5 + 0.7j, 3j, 0.5 + 20j])

    def slopes(_, y):
        b, eta = y[z.size :], model.vol_of_vol
        rise = z * (z - 1) / 2 - (model.kappa - model.rho * eta * z) * b + eta**2 * b**2 / 2
        return np.concatenate([model.kappa * model.theta * b, rise])

    solved = solve_ivp(slopes, (0, time), np.zeros(8, complex), "DOP853", rtol=1e-11, atol=1e-18)
    np.testing.assert_allclose(np.ravel(model.affine_terms(z, time)), solved.y[:, -1], rtol=1e-8)


@pytest.mark.parametrize("kappa", [0, 1e-9, 2, 500])
@pytest.mark.parametrize("time", [HOUR, 1, 30])
@pytest.mark.parametrize("z", [0.5 + 0j, 3j, 0.5 + 40j])
def test_the_bns_transform_is_its_defining_integral(kappa, time, z):
    model = replace(BNS, kappa=kappa)

    def cumulant(x):
        return 3 * 0.04 * x / (1 - 0.04 * x)

    def integrand(s):
        return cumulant(-2 * z + z * (z - 1) / 2 * model.memory(s))

    bends = time * np.geomspace(1e-5, 0.5, 12)
    jumps = quad(integrand, 0, time, complex_func=True, points=bends, epsabs=1e-13)[0]
    expected = jumps - z * cumulant(-2) * time + z * (z - 1) / 2 * 0.04 * model.memory(time)
    assert model.log_moment(z, time) == pytest.approx(expected, rel=1e-10, abs=1e-13)


def test_real_moments_are_real_until_they_explode():
    assert np.exp(BNS.log_moment(2.0, 1)) == pytest.approx(1.07633, abs=1e-5)
    assert BNS.log_moment(-20.0, 1) == np.inf
    # With kappa = rho = 0 the Riccati solution is a tangent, with its pole at pi / sqrt(2).
    model = jh.Bates(0.04, 0, 0, 1, 0)
    assert model.log_moment(2.0, 2.2) == pytest.approx(0.04 * 2**0.5 * np.tan(2.2 / 2**0.5))
    assert model.log_moment(2.0, 2.3) == np.inf


@pytest.mark.parametrize("model", [BATES, WILD, BNS], ids=repr)
@pytest.mark.parametrize("time", [HOUR, 30])
def test_the_inversion_agrees_with_brute_force(model, time):
    strike = 100 * np.exp(0.1 * time**0.5)

    def integrand(u):
        z = 0.5 + 1j * u
        return np.exp(z * np.log(100 / strike) + model.log_moment(z, time)).real / (u**2 + 0.25)

    edges = np.append(0, np.geomspace(0.5, 30_000, 25))
    integral = sum(quad(integrand, *ends, epsabs=1e-14)[0] for ends in pairwise(edges))
    ours = jh.price(jh.Call(strike, time), jh.Market(model, 100, 0))
    assert ours == pytest.approx(100 - strike * integral / np.pi, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "same"),
    [
        (jh.Bates(0.04, 2, 0.04, 0, -0.5, 1, -0.5, 0.4), jh.Merton(0.2, 1, -0.5, 0.4)),
        (jh.Bates(0.04, 0, 0.3, 0, 1, 800, -0.001, 0.01), jh.Merton(0.2, 800, -0.001, 0.01)),
        (jh.Bates(0.04, 1e-12, 0.04, 1e-12, -1), jh.BlackScholes(0.2)),
        (jh.Bates(0, 2, 0, 0.5, 0, 1, -0.1, 0.1), jh.Merton(0, 1, -0.1, 0.1)),
        (jh.Bates(0, 2, 0, 0.5, 0, 3, -0.1, 0), jh.Merton(0, 3, -0.1, 0)),
        (jh.Bates(0.04, 2, 0.04, 0, 0, 800, 0.02, 0), jh.Merton(0.2, 800, 0.02, 0)),
        (jh.BarndorffNielsenShephard(0.04, 0, -1, 0, 0.1), jh.BlackScholes(0.2)),
        (jh.BarndorffNielsenShephard(0.04, 0, -1, 5, 0), jh.BlackScholes(0.2)),
    ],
    ids=repr,
)
def test_edges_give_their_limits(model, same):
    put = jh.Put([[70], [101], [150]], [0, HOUR, 1, 30])
    ours, limit = (jh.price(put, jh.Market(each)) for each in (model, same))
    np.testing.assert_allclose(ours, limit, atol=1e-8)


def edge_or(low, high):
    return st.sampled_from([0.0, low, high]) | st.floats(low, high)


BATES_MODELS = st.builds(
    jh.Bates,
    *(edge_or(*ends) for ends in [(0, 1), (0, 20), (0, 1), (0, 3), (-1, 1), (0, 5), (-0.5, 0.2)]),
    st.just(0.0) | st.floats(0.02, 0.4),
)
BNS_MODELS = st.builds(
    jh.BarndorffNielsenShephard,
    *(edge_or(*ends) for ends in [(0, 1), (0, 20), (-5, 0), (0, 20), (0, 0.3)]),
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(BATES_MODELS | BNS_MODELS, st.sampled_from([HOUR, 0.02, 1, 30]))
def test_prices_are_free_of_arbitrage(model, time):
    strikes = np.linspace(51, 151, 11)
    market = jh.Market(model, 100, 0.01)
    call = jh.greeks(jh.Call(strikes, time), market)
    assert (call.price >= 100 - strikes * market.discount(time) - 1e-8).all()
    assert (np.diff(call.price) <= 1e-8).all() and (np.diff(call.price, 2) >= -1e-8).all()
    assert (np.abs(call.delta - 0.5) <= 0.5 + 1e-8).all()
    assert np.isfinite([call.gamma, call.variance_delta]).all()


@pytest.mark.parametrize("model", [BATES, replace(BATES, jump_std=0), BNS], ids=repr)
@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.Straddle, jh.DigitalCall, jh.DigitalPut])
def test_greeks_are_derivatives_of_the_price(model, kind):
    option, market = kind(105, 0.3), jh.Market(model, 100, 0.03, 0.01)
    greeks = jh.greeks(option, market)
    low, mid, high = jh.price(option, market.after(0, [99.99, 100, 100.01]))
    assert greeks.delta == pytest.approx((high - low) / 0.02, rel=1e-5)
    assert greeks.gamma == pytest.approx((high - 2 * mid + low) / 1e-4, rel=1e-4)
    low, high = jh.price(option, market.after(0, 100, model.v0 + np.array([-1e-5, 1e-5])))
    assert greeks.variance_delta == pytest.approx((high - low) / 2e-5, rel=1e-6)


def test_one_factor_models_have_no_variance_delta():
    assert jh.greeks(jh.Call(100, 1), jh.Market(jh.Kou(0.2, 3, 0.3, 10, 5))).variance_delta is None


@pytest.mark.parametrize("model", [BATES, BNS], ids=repr)
def test_each_spot_may_have_its_own_variance_and_expiry(model):
    rng = np.random.default_rng(1)
    spot, variance = rng.uniform(70, 130, 1200), rng.exponential(0.04, 1200).round(3)
    expiry = rng.choice([0, HOUR, 0.1, 0.2, 0.3, 0.4, 0.5, 2], 1200)
    together = jh.greeks(jh.Put(100, expiry), jh.Market(model).after(0.5, spot, variance))
    for i in range(0, 1200, 60):
        alone = jh.greeks(
            jh.Put(100, expiry[i]), jh.Market(replace(model, v0=variance[i]), spot[i])
        )
        np.testing.assert_allclose(np.array(astuple(together))[:, i], astuple(alone), atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [BATES, WILD, BNS, jh.Bates(0, 5, 0.09, 0, -1), jh.Bates(0, 0, 0, 1, 0.5, 2, 0, 0.2)],
    ids=repr,
)
def test_paths_give_the_fourier_prices(model):
    market, put = jh.Market(model, 100, 0.03, 0.01), jh.Put([80, 100, 120, 1e4], 1)
    estimate = jh.simulated_price(put, market, paths=200_000)
    assert (np.abs(estimate.price - jh.price(put, market)) < 4 * estimate.standard_error).all()


@pytest.mark.parametrize("model", [BATES, BNS, jh.Kou(0.2, 3, 0.3, 10, 5)], ids=repr)
def test_covariance_and_jump_nodes_describe_a_short_step(model):
    paths = jh.simulate(jh.Market(model), horizon=0.002, steps=1, paths=2_000_000)
    move = np.log(paths.spot[:, 1] / 100)
    rise = 0 * move if paths.variance is None else paths.variance[:, 1] - model.v0
    sizes, changes, rates = model.jump_nodes(64)
    diffusion = model.diffusion_covariance(100, 0, model.variance)
    jumps = [np.log(sizes) ** 2, np.log(sizes) * changes, changes**2] @ rates
    for product, rate in zip([move**2, move * rise, rise**2], diffusion + jumps, strict=True):
        error = 4 * product.std() / product.size**0.5
        assert product.mean() == pytest.approx(0.002 * rate, abs=error, rel=0.01)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"rho .* at most 1, got 1\.5"):
        jh.Bates(0.04, 1, 0.04, 0.3, 1.5)
    with pytest.raises(ValueError, match=r"rho .* at most 0, got 2"):
        replace(BNS, rho=2)
    with pytest.raises(ValueError, match="needs the variance"):
        jh.Market(BATES).after(0.5, 100)
    with pytest.raises(ValueError, match=r"spot \(2,\), variance \(3,\)"):
        jh.price(jh.Call(100, 1), jh.Market(BATES).after(0.5, [90, 100], [0.01, 0.02, 0.03]))


@pytest.mark.parametrize("sigma", [0.003, 0.2])
def test_both_integration_rules_are_exact_on_either_side_of_their_switch(sigma):
    call, market = (
        jh.Call(np.geomspace(20, 500, 2001), 1),
        jh.Market(jh.Merton(sigma, 1, -0.1, 0.1)),
    )
    ours, series = (jh.greeks(call, market, method) for method in ("fourier", "series"))
    np.testing.assert_allclose(astuple(ours)[:3], astuple(series)[:3], atol=1e-11, rtol=0)
