"""European prices and greeks against closed forms, each other and known hard cases."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import spherical_jn
from scipy.stats import gamma, norm, poisson

import jhlib as jh
from jhlib.pricing.fourier import GAUSS_REACH, ORDER, _rule

METHODS = ["series", "fourier"]
KINDS = [jh.Call, jh.Put, jh.Straddle, jh.DigitalCall, jh.DigitalPut]
KOU = jh.Kou(0.16, 1, 0.4, 10, 5)
mertons = st.builds(
    jh.Merton, st.floats(0.03, 0.8), st.floats(0, 20), st.floats(-0.9, 0.3), st.floats(0, 0.5)
)
kous = st.builds(
    jh.Kou, st.floats(0.03, 0.8), st.floats(0, 20), st.floats(0, 1), *[st.floats(2.5, 50)] * 2
)
expiries = st.floats(1 / (365 * 24), 30)
STRIKES = np.array([20, 80, 99, 100, 101, 125, 500.0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("jumps", "spot", "rate", "dividend", "expected"),
    [
        ((800, -0.001, 0.01), 120, 0.03, 0.01, 28.1893422945),
        ((800, 0, 0), 120, 0.03, 0.01, 23.5058670049),
        ((1, -0.5, 0.4), 100, 0.05, 0, 23.8209208111),
    ],
    ids=["weights underflow", "jumps of size zero", "large jumps"],
)
def test_hard_merton_calls(method, jumps, spot, rate, dividend, expected):
    market = jh.Market(jh.Merton(0.2, *jumps), spot, rate, dividend)
    assert jh.price(jh.Call(100, 1), market, method) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [jh.Call, jh.Put, jh.DigitalCall, jh.DigitalPut])
def test_black_scholes_agrees_with_quantlib(kind, method):
    market = jh.Market(jh.BlackScholes(0.25), 105, 0.04, 0.015)
    side = ql.Option.Call if kind.sides == (1,) else ql.Option.Put
    payoff = (
        ql.CashOrNothingPayoff(side, 95, 1) if kind.digital else ql.PlainVanillaPayoff(side, 95)
    )
    peer = ql.BlackCalculator(payoff, market.forward(2), 0.25 * 2**0.5, market.discount(2))
    ours = jh.greeks(kind(95, 2), market, method)
    expected = (peer.value(), peer.delta(105), peer.gamma(105))
    assert (ours.price, ours.delta, ours.gamma) == pytest.approx(expected, abs=1e-11)


@given(mertons, expiries, st.sampled_from(KINDS))
def test_series_and_fourier_agree(model, expiry, kind):
    market = jh.Market(model, 100, 0.03, 0.01)
    a, b = (jh.greeks(kind(STRIKES, expiry), market, method) for method in METHODS)
    np.testing.assert_allclose(a.price, b.price, rtol=0, atol=1e-9)
    np.testing.assert_allclose(a.delta, b.delta, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(a.gamma, b.gamma, rtol=1e-7, atol=1e-8)


@given(mertons | kous, expiries)
def test_parity_bounds_and_scaling(model, expiry):
    market = jh.Market(model, 100, 0.03, 0.01)
    call, put = (jh.price(kind(STRIKES, expiry), market) for kind in (jh.Call, jh.Put))
    stock, cash = 100 * np.exp(-0.01 * expiry), STRIKES * np.exp(-0.03 * expiry)
    np.testing.assert_allclose(call - put, stock - cash, rtol=0, atol=1e-9)
    no_jumps = jh.price(
        jh.Call(STRIKES, expiry), replace(market, model=jh.BlackScholes(model.sigma))
    )
    assert (call >= no_jumps - 1e-9).all() and (call <= stock + 1e-9).all()
    scaled = jh.price(jh.Call(7 * STRIKES, expiry), replace(market, spot=700))
    np.testing.assert_allclose(scaled, 7 * call, rtol=0, atol=1e-8)


def test_kou_matches_the_published_call():
    # The example of Kou (2002), as quoted in published replications.
    assert jh.price(jh.Call(98, 0.5), jh.Market(KOU)) == pytest.approx(9.14732, abs=5e-6)


@pytest.mark.parametrize("sigma", [0, 0.2])
def test_one_sided_kou_against_a_gamma_mixture(sigma):
    model = jh.Kou(sigma, 2, 0, 10, 4)
    calm = jh.Market(jh.BlackScholes(sigma), 100 * np.exp(-model.compensator), 0.05)

    def put(fall):
        return jh.price(jh.Put(90, 1), replace(calm, spot=calm.spot * np.exp(-fall)))

    def density(fall):
        n = np.arange(1, 30)
        return poisson.pmf(n, 2) @ gamma.pdf(fall, n, scale=1 / 4)

    kink = np.log(calm.forward(1) / 90)
    jumped = quad(lambda y: put(y) * density(y), 0, 20, points=[kink], epsabs=1e-11)[0]
    expected = poisson.pmf(0, 2) * put(0) + jumped
    assert jh.price(jh.Put(90, 1), jh.Market(model)) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_jump_to_zero_call_is_black_scholes_at_a_higher_rate(method):
    ours = jh.greeks(jh.Call(STRIKES, 2), jh.Market(jh.JumpToZero(0.2, 0.07)), method)
    expected = jh.greeks(jh.Call(STRIKES, 2), jh.Market(jh.BlackScholes(0.2), rate=0.12))
    for name in ("price", "delta", "gamma"):
        np.testing.assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", [KOU, jh.Merton(0.2, 1, -0.2, 0.2), jh.JumpToZero(0.2, 0.1)])
def test_greeks_are_the_slopes_of_the_price(kind, model):
    bumped = jh.price(kind(95, 0.5), jh.Market(model, [99.99, 100, 100.01], 0.03, 0.02))
    ours = jh.greeks(kind(95, 0.5), jh.Market(model, 100, 0.03, 0.02))
    assert ours.delta == pytest.approx((bumped[2] - bumped[0]) / 0.02, abs=1e-6)
    assert ours.gamma == pytest.approx(np.diff(bumped, 2)[0] / 1e-4, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", [KOU, jh.Merton(0.2, 1, -0.2, 0.2), jh.JumpToZero(0.2, 0.1)])
@pytest.mark.parametrize("edge", ["expiry", "sigma", "intensity", "rate"])
def test_a_parameter_of_zero_gives_the_limit(kind, model, edge):
    def at(value):
        changed = replace(model, **{edge: value}) if hasattr(model, edge) else model
        market = jh.Market(changed, rate=value if edge == "rate" else 0.05)
        result = jh.greeks(kind(93, value if edge == "expiry" else 1), market)
        return result.price, result.delta, result.gamma

    assert at(0) == pytest.approx(at(1e-5 if edge == "sigma" else 1e-9), abs=1e-6)


@pytest.mark.parametrize("model", [KOU, jh.Merton(0.2, 1, -0.2, 0.2)])
def test_strike_expiry_and_spot_broadcast(model):
    contract = jh.Put([[90], [110]], [0, 0.5, 1])
    grid = jh.price(contract, jh.Market(model, np.reshape([95, 105], (2, 1, 1))))
    single = jh.price(jh.Put(110, 0.5), jh.Market(model, 95))
    assert grid.shape == (2, 2, 3) and type(single) is float
    assert grid[0, 1, 1] == pytest.approx(single, abs=1e-12) and grid[0, 1, 0] == 15
    assert jh.price(jh.Put([], 1), jh.Market(model)).shape == (0,)


def test_a_zero_curve_prices_like_its_rate_at_expiry():
    curve = jh.ZeroCurve([0.5, 2], [0.01, 0.04])
    flat = jh.price(jh.Call(100, 2), jh.Market(KOU, rate=0.04))
    assert jh.price(jh.Call(100, 2), jh.Market(KOU, rate=curve)) == pytest.approx(flat, abs=1e-11)
    later = jh.Market(KOU, rate=curve).after(1, 100)
    assert later.discount([0.5, 3]) == pytest.approx(np.exp([-0.025, -0.15]))


@pytest.mark.parametrize("w", [GAUSS_REACH + 1e-9, -20, 23.9, 1e3])
def test_filon_kernel_against_scipy(w):
    rule, n = np.empty(ORDER), np.arange(ORDER)
    _rule(float(w), rule)
    np.testing.assert_allclose(rule, np.sign(w) ** n * spherical_jn(n, abs(w)), atol=5e-13)


def test_the_tabulated_normal_distribution_keeps_its_digits_far_into_the_tail():
    score = np.linspace(-30, 9, 20_001)
    market = jh.Market(jh.BlackScholes(1), spot=np.exp(score + 0.5), rate=0)
    found = jh.greeks(jh.DigitalCall(1, 1), market)
    allowed = np.where(score < -8, 1e-8, 2e-13)
    assert (abs(found.price / norm.cdf(score) - 1) < allowed).all()
    assert (abs(found.delta * market.spot / norm.pdf(score) - 1) < 10 * allowed).all()


@pytest.mark.parametrize("intensity", [0.9, 30, 400])
def test_a_transform_that_dies_and_revives_gives_the_series(intensity):
    market = jh.Market(jh.Merton(0.01, intensity, -0.05, 0.001), dividend=0.02)
    digitals = jh.DigitalPut(np.linspace(60, 140, 9), [[0.5], [1]])
    found, exact = (jh.price(digitals, market, method) for method in ("fourier", "series"))
    np.testing.assert_allclose(found, exact, atol=1e-11, rtol=0)
