import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import jhlib as jh
from jhlib.models.levy import CGMY, NormalInverseGaussian, VarianceGamma

VG, NIG = VarianceGamma(0.12, 0.2, -0.14), NormalInverseGaussian(15, -5, 0.5)
ROUGH = CGMY(0.02, 5, 15, 1.2)
MODELS = [VG, NIG, ROUGH]
AMERICAN_VG = jh.Put(1200, 0.56164, True), VarianceGamma(0.20722, 0.50215, -0.22898)
KNOCK_OUT = jh.KnockOut(jh.Put(100, 1), down=80, monitoring=12)


@pytest.mark.parametrize(
    ("model", "strike", "expiry", "rates", "exact"),
    [
        (VG, 90, 0.1, (0.1, 0), 10.993703187),
        (VG, 90, 1, (0.1, 0), 19.099354724),
        (CGMY(1, 5, 5, 0.5), 100, 1, (0.1, 0), 19.812948843),
        (CGMY(1, 5, 5, 1.5), 100, 1, (0.1, 0), 49.790905469),
        (CGMY(1, 5, 5, 1.98), 100, 1, (0.1, 0), 99.999905510),
        (VarianceGamma(0.2, 0.85, 0.1), 100, 1, (0.05, 0.01), 10.139350626),
        (NIG, 100, 1, (0.05, 0.01), 9.630006931),
        (ROUGH, 100, 1, (0.05, 0.01), 5.802224527),
    ],
)
def test_european_benchmarks(model, strike, expiry, rates, exact):
    found = jh.price(jh.Call(strike, expiry), jh.Market(model, 100, *rates))
    assert found == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("expiry", [1 / 365, 0.02, 0.1, 2])
def test_variance_gamma_is_black_scholes_averaged_over_the_clock(expiry):
    # Short options included, whose transform decays like a small power.
    market, strikes = jh.Market(VG, 100, 0.05, 0.01), np.array([90, 99.5, 100, 100.5, 108])
    logs = np.linspace(-50, 3.5, 3000)
    clock = np.exp(logs)[:, None]
    weights = stats.gamma.pdf(clock, expiry / VG.nu, scale=VG.nu) * clock * (logs[1] - logs[0])
    weights[0] += 1 - weights.sum()  # the clock has hardly moved
    drift = math.log(1 - VG.nu * (VG.theta + VG.sigma**2 / 2)) / VG.nu * expiry
    forward = market.forward(expiry) * np.exp(drift + (VG.theta + VG.sigma**2 / 2) * clock)
    spread = VG.sigma * np.sqrt(clock)
    score = np.log(forward / strikes) / spread + spread / 2
    stock = forward * stats.norm.cdf(score)
    rows = stock - strikes * stats.norm.cdf(score - spread), stock / 100
    rows += (forward * stats.norm.pdf(score) / spread / 100**2,)
    price, delta, gamma = (market.discount(expiry) * (weights * row).sum(axis=0) for row in rows)
    found = jh.greeks(jh.Call(strikes, expiry), market)
    assert_allclose(found.price, price, atol=1e-8, rtol=0)
    assert_allclose(found.delta, delta, atol=1e-8, rtol=0)
    assert_allclose(found.gamma, gamma, atol=1e-8, rtol=1e-6)


@pytest.mark.parametrize("model", [*MODELS, CGMY(1, 4, 9, 0.3), CGMY(0.1, 4, 9, 1)], ids=repr)
def test_the_exponent_is_the_integral_of_the_density(model):
    def integrand(x):
        return (math.expm1(2 * x) - 2 * math.expm1(x)) * model.levy_density(x)

    total = quad(integrand, -12, 0, points=[-0.1])[0] + quad(integrand, 0, 12, points=[0.1])[0]
    assert model.total_variance == pytest.approx(total, rel=1e-6)
    sizes, _, rates = model.jump_nodes()
    small = model.diffusion_covariance(100, 0)[0]
    assert small + rates @ (sizes - 1) ** 2 == pytest.approx(total, rel=5e-4)


def test_cgmy_passes_smoothly_through_its_poles():
    z = np.array([-2, 0.5 + 40j, 3])
    gamma = VarianceGamma(math.sqrt(2 * 4 / 45), 1 / 4, 4 * (1 / 9 - 1 / 5))
    assert_allclose(CGMY(4, 5, 9, 0).exponent(z), gamma.exponent(z))
    for power in (0.5, 1):
        near = [CGMY(1, 5, 9, power + by).exponent(z) for by in (-1e-9, 0, 1e-9)]
        assert_allclose(near, [near[1]] * 3, rtol=1e-7)


@pytest.mark.parametrize(
    ("claim", "model", "market", "exact", "error"),
    [
        (jh.Put(1, 1, True), CGMY(1, 5, 5, 0.5), (1, 0.1), 0.1121524, 1e-5),
        (*AMERICAN_VG, (1369.41, 0.0541, 0.012), 35.494, 0.002),
        (KNOCK_OUT, CGMY(4, 50, 60, 0.7), (100, 0.05, 0.02), 2.3393810, 5e-4),
        (KNOCK_OUT, NIG, (100, 0.05, 0.02), 2.1399311, 5e-4),
    ],
)
def test_american_and_barrier_benchmarks(claim, model, market, exact, error):
    assert jh.price(claim, jh.Market(model, *market)) == pytest.approx(exact, abs=error)


def test_prices_converge_as_the_cut_off_falls():
    errors = [
        abs(jh.price(KNOCK_OUT, jh.Market(replace(NIG, cutoff=c), 100, 0.05, 0.02)) - 2.1399311)
        for c in (0.16, 0.08, 0.04, 0.02)
    ]
    assert (np.diff(np.log2(errors)) < -1.5).all() and errors[-1] < 1e-3


@pytest.mark.parametrize("expiry", [1 / 52, 1])
@pytest.mark.parametrize("model", [*MODELS, CGMY(1, 5, 5, 0.5)], ids=repr)
def test_the_cut_off_moves_a_european_price_by_little(model, expiry):
    # The PIDE solves the very model that CGMY's paths follow, so this bounds their error too.
    market, call = jh.Market(model, np.linspace(85, 115, 121), 0.05, 0.01), jh.Call(100, expiry)
    assert_allclose(jh.price(call, market, "pide"), jh.price(call, market), atol=2e-3, rtol=0)


@pytest.mark.parametrize("model", [*MODELS, replace(VG, cutoff=0.3), replace(NIG, cutoff=0.3)])
def test_paths_have_the_law_that_prices_imply(model):
    # With a huge cut-off too, where only an exact sampler would pass.
    market, count = jh.Market(model, 100, 0.05, 0.01), 60_000
    ends = jh.simulate(market, None, 0.05, 2, count).spot[:, -1]
    levels = np.array([85, 95, 99, 100, 101, 103, 107])
    exact = jh.price(jh.DigitalPut(levels, 0.05), market) / market.discount(0.05)
    found = (ends[:, None] < levels).mean(axis=0)
    assert (abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / count)).all()


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_simulated_barrier_sees_the_jumps_within_a_step(model):
    claim, market = jh.KnockOut(jh.Call(100, 0.1), up=106), jh.Market(model, 100, 0.05, 0.01)
    estimate = jh.simulated_price(claim, market, 60_000)
    assert abs(estimate.price - jh.price(claim, market)) < 4 * estimate.standard_error


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_equilibrium_world_is_the_esscher_transform(model):
    market, z = jh.Market(model, rate=0.03), np.array([-1, 0.5 + 3j, 2])
    world = market.equilibrium_world(2.5)
    assert_allclose(world.model.exponent(z), model.exponent(z + 2.5) - model.exponent(2.5))
    assert_allclose(world.equilibrium_model(2.5).exponent(z), model.exponent(z))
    # Weighting outcomes by S^-2.5 must make the stock earn the rate.
    weighted = world.model.log_moment(-1.5, 1) - world.model.log_moment(-2.5, 1)
    assert world.drift + weighted == pytest.approx(0.03)
    with pytest.raises(ValueError, match="power must lie between"):
        market.equilibrium_world(45)


LEAST_VARIANCE = [
    (NIG, 1, 0, 7.669629, 0.503373, 6.9639),
    (NIG, 0.25, 0.05, 4.358673, 0.502658, 4.6023),
    (VG, 1, 0, 5.186550, 0.460188, 3.7565),
    (VG, 0.25, 0.05, 3.204078, 0.458708, 2.4143),
]


@pytest.mark.parametrize(("model", "expiry", "rate", "price", "shares", "variance"), LEAST_VARIANCE)
def test_the_least_variance_hedge_matches_the_formula(model, expiry, rate, price, shares, variance):
    call, market = jh.Call(100, expiry), jh.Market(model, 100, rate)
    assert jh.price(call, market) == pytest.approx(price, abs=1e-6)
    assert jh.holdings(jh.LocalVariance(), call, market).stock == pytest.approx(shares, abs=1e-6)
    assert jh.holdings(jh.MinimumVariance(), call, market).stock == pytest.approx(shares, abs=3e-5)
    assert jh.mean_variance(call, market).variance == pytest.approx(variance, rel=5e-4)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_six_hedges_in_the_back_test(model):
    call, market = jh.Call(100, 0.1), jh.Market(model, 100, 0.05, 0.01)
    options = [jh.Put(94, 0.1), jh.Call(105, 0.1)]
    alone = jh.Delta(), jh.LocalVariance(), jh.VarianceOptimal()
    strategies = *alone, jh.JumpRisk(options), jh.MinimumVariance(options), jh.SemiStatic(options)
    pnl = np.array([jh.backtest(each, call, market, None, 4, 8000).pnl for each in strategies])
    assert (abs(pnl.mean(axis=1)) < 4 * pnl.std(axis=1) / math.sqrt(8000)).all()
    delta, local, optimal, *with_options = pnl.var(axis=1)
    assert local < delta and optimal == pytest.approx(local, rel=0.02)
    assert max(with_options) < 0.6 * delta


def test_the_back_test_reaches_the_variance_of_the_formula():
    call, market = jh.Call(100, 0.25), jh.Market(VG, 100, 0.05)
    squares = jh.backtest(jh.LocalVariance(), call, market, None, 100, 30_000).pnl ** 2
    assert abs(squares.mean() - 2.4143) < 4 * squares.std() / math.sqrt(squares.size)


def test_missing_moments_are_refused_with_the_condition():
    for make, message in [
        (lambda: VarianceGamma(1, 2, 0.1), r"mean.*nu \* \(theta \+ 0\.5 \* sigma\^2\) < 1"),
        (lambda: NormalInverseGaussian(3, 2.5, 1), "mean.*alpha - beta > 1"),
        (lambda: NormalInverseGaussian(3, -3, 1), "beta.*above -3"),
        (lambda: CGMY(1, 5, 1, 0.5), "mean.*M > 1"),
        (lambda: CGMY(1, 5, 5, 2), "Y.*at most 1.999"),
        (lambda: replace(ROUGH, cutoff=1e-7).intensity, "cutoff=1e-07.*at most 10,000"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
    call, market, put = jh.Call(100, 0.5), jh.Market(CGMY(0.1, 5, 1.8, 0.5)), [jh.Put(90, 0.5)]
    assert 0 < jh.holdings(jh.Delta(), call, market).stock < 1
    for hedge in (
        jh.LocalVariance(),
        jh.MinimumVariance(),
        jh.JumpRisk(put),
        jh.SemiStatic(put),
        jh.VarianceOptimal(),
    ):
        with pytest.raises(ValueError, match=r"variance.*M > 2"):
            jh.holdings(hedge, call, market)


@pytest.mark.parametrize("model", [VarianceGamma(0.2, 1e-8, 0), NormalInverseGaussian(1e6, 0, 4e4)])
def test_a_regular_clock_gives_black_scholes(model):
    for put in (jh.Put(100, 1), jh.Put(100, 1, american=True)):
        exact = jh.price(put, jh.Market(jh.BlackScholes(0.2)))
        assert jh.price(put, jh.Market(model)) == pytest.approx(exact, abs=5e-4)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_used_model_goes_through_a_pickle(model):
    assert pickle.loads(pickle.dumps(model)).jumps.mean_return == model.jumps.mean_return


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (VG, VarianceGamma(0.3, 0.5, 0.1)),
        (NIG, NormalInverseGaussian(5, 0, 0.3)),
        (ROUGH, CGMY(0.3, 8, 8, 0.6)),
    ],
)
def test_calibration_recovers_the_parameters(model, start):
    market = jh.Market(model, 100, 0.03, 0.01)
    quotes = jh.Quotes.from_market(market, jh.Call(np.arange(80, 121, 5), [[0.1], [0.5]]))
    found = jh.calibrate(quotes, replace(market, model=start)).market.model
    for name in model.bounds:
        assert getattr(found, name) == pytest.approx(getattr(model, name), rel=1e-3)


@pytest.mark.parametrize("expiry", [0.5, 2])
def test_pyfeng_agrees(expiry):
    pyfeng = pytest.importorskip("pyfeng")
    strikes, rates = np.array([80.0, 100, 120]), {"intr": 0.05, "divr": 0.01}
    for model, peer in (
        (VG, pyfeng.VarGammaFft(0.12, nu=0.2, theta=-0.14, **rates)),
        (ROUGH, pyfeng.CgmyFft(C=0.02, G=5, M=15, Y=1.2, **rates)),
    ):
        peer.n_x, peer.x_lim = 2**18, 4000  # its default grid is good to about 1e-3
        found = jh.price(jh.Call(strikes, expiry), jh.Market(model, 100, 0.05, 0.01))
        assert_allclose(found, peer.price(strikes, 100, expiry), atol=1e-6, rtol=0)
