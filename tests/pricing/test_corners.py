"""Kinds of input that once gave a wrong number in silence, or never ended."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import jhlib as jh

TARGET = 5e-4  # the default accuracy at a spot of 100
DIGITAL = 5e-5  # and that of a digital, in its payout
MERTON = jh.Merton(0.2, 1, -0.1, 0.15)
BATES = jh.Bates(0.04, 2.5, 0.06, 0.75, -0.6)


def stepped(dates, levels):
    """A volatility that steps on the dates, and its variance integrated up to a time."""
    knots = np.array([0, *dates, 100])
    totals = np.append(0, np.cumsum(np.square(levels) * np.diff(knots)))
    return (
        lambda spot, time: levels[np.searchsorted(dates, time, "right")],
        lambda time: np.interp(time, knots, totals),
    )


def with_sigma(sigma, model=MERTON, rate=0.03, dividend=0.01):
    return jh.Market(replace(model, sigma=sigma), 100, rate, dividend)


@pytest.mark.parametrize("seed", range(8))
def test_a_volatility_that_steps_in_time_prices_as_its_total_variance(seed):
    rng = np.random.default_rng(seed)
    expiry = rng.uniform(0.1, 2)
    slots = rng.choice(int(expiry * 365 / 8), rng.integers(1, 4), replace=False)
    starts = (8 * slots + rng.random()) / 365  # so that each lull lasts a day too
    dates = np.sort([*starts, *(starts + rng.choice([1, 2, 7], starts.size) / 365)])
    levels = np.where(np.arange(dates.size + 1) % 2, rng.uniform(0.8, 2), rng.uniform(0.1, 0.4))
    sigma, total = stepped(dates, levels)
    model, puts = (MERTON, jh.BlackScholes(0))[seed % 2], jh.Put([85, 110], expiry)
    exact = jh.price(puts, with_sigma(math.sqrt(total(expiry) / expiry), model))
    for method in ("pide", "forward"):
        assert_allclose(jh.price(puts, with_sigma(sigma, model), method), exact, atol=TARGET)


@pytest.mark.parametrize(
    "sigma",
    [
        lambda s, t: 0.2 + 1.5 * np.exp(-(((t - 0.37) * 200) ** 2)),
        lambda s, t: 0.3 * (t * 365 % 7 < 5),
        lambda s, t: 0.2 + 0.1 * np.sin(60 * t),
        jh.SplineVolatility(
            [100], [0, 0.29, 0.3, 0.31, 0.32, 0.33], [[0.2, 0.2, 0.2, 1, 0.2, 0.2]]
        ),
    ],
    ids=["a smooth day", "closed at weekends", "waves", "a spline"],
)
def test_any_volatility_of_time_alone_prices_as_its_total_variance(sigma):
    times = np.arange(0.5, 146 * 100) / 36_500
    flat = math.sqrt(np.mean([sigma(100.0, time) ** 2 for time in times]))
    call = jh.Call(105, 0.4)
    assert jh.price(call, with_sigma(sigma)) == pytest.approx(
        jh.price(call, with_sigma(flat)), abs=TARGET
    )


def test_a_function_can_say_that_it_changes_within_a_day():
    sigma, total = stepped([0.3, 0.3001], [0.2, 8.0, 0.2])
    sigma.shortest_change, call = 1e-4, jh.Call(100, 0.5)
    exact = jh.price(call, with_sigma(math.sqrt(total(0.5) / 0.5)))
    assert jh.price(call, with_sigma(sigma)) == pytest.approx(exact, abs=TARGET)


def test_a_burst_of_volatility_is_a_faster_clock_for_barriers_too():
    # With no carry and no jumps, only the variance that passes between two looks matters.
    model, dates = jh.BlackScholes(0), np.array([0.2, 0.21, 0.9, 0.91])
    sigma, total = stepped(dates, [0.2, 1.5, 0.2, 1.5, 0.2])
    burst, even = (with_sigma(s, model, 0, 0) for s in (sigma, math.sqrt(total(1))))
    for claim in (
        jh.KnockOut(jh.Call(100, 1), up=130, monitoring=2),
        jh.KnockOut(jh.Call(100, 1, american=True), up=120),
        jh.KnockIn(jh.Put(100, 1), down=80),
    ):
        assert jh.price(claim, burst) == pytest.approx(jh.price(claim, even), abs=TARGET)


def one_touch(spot, level, sigma, rate, dividend, expiry):
    """One unit of cash at the first touch, from the density of the passage time."""
    gap, drift = math.log(level / spot), rate - dividend - sigma**2 / 2

    def paid(t):
        return math.exp(-rate * t) * abs(gap) / t * norm.pdf(gap, drift * t, sigma * t**0.5)

    return quad(lambda u: paid(math.exp(u)) * math.exp(u), -40, math.log(expiry), limit=200)[0]


@pytest.mark.parametrize(("kind", "side"), [(jh.DigitalCall, -1), (jh.DigitalPut, 1)])
def test_an_american_digital_is_a_one_touch_right_up_to_its_strike(kind, side):
    spots = 100 + side * np.array([0, 0.01, 0.1, 0.5, 10])
    exact = [1, *(one_touch(spot, 100, 0.2, 0.05, 0.02, 1) for spot in spots[1:])]
    market = jh.Market(jh.BlackScholes(0.2), spots, 0.05, 0.02)
    assert_allclose(jh.price(kind(100, 1, american=True), market), exact, atol=DIGITAL)
    # On the strike it would pay nothing, so the holder waits.
    assert not jh.solve(kind(100, 1, american=True), market).exercise(0.5, 100)


def test_an_american_digital_that_dies_at_its_strike_is_worthless():
    claim = jh.KnockOut(jh.DigitalCall(110, 1, american=True), up=110)
    assert jh.price(claim, jh.Market(jh.BlackScholes(0.2))) == pytest.approx(0, abs=DIGITAL)


@pytest.mark.parametrize("seed", range(12))
def test_a_digital_beyond_its_barrier_is_the_plain_digital(seed):
    # To end in the money is to have crossed, however close strike and barrier are.
    rng = np.random.default_rng(seed)
    side, kind, way = [(1, jh.DigitalCall, "up"), (-1, jh.DigitalPut, "down")][seed % 2]
    level = 100 * math.exp(side * rng.uniform(0.01, 0.1))
    digital = kind(level * (1 + side * [0, 3e-4, 3e-3][seed % 3]), rng.uniform(0.1, 1.5))
    market = with_sigma(rng.uniform(0.1, 0.4), replace(MERTON, intensity=seed // 2 % 2))
    terms = {way: level, "monitoring": [None, 3][seed // 6]}
    found = [jh.price(switch(digital, **terms), market) for switch in (jh.KnockIn, jh.KnockOut)]
    assert_allclose(found, [jh.price(digital, market), 0], atol=DIGITAL)


def test_the_digital_barrier_that_missed_its_accuracy():
    market, digital = jh.Market(jh.BlackScholes(0.126), 100, 0.0646), jh.DigitalCall(103.52, 0.405)
    found = jh.price(jh.KnockIn(digital, up=103.49), market)
    assert found == pytest.approx(jh.price(digital, market), abs=DIGITAL)


@pytest.mark.parametrize("seed", range(6))
def test_an_american_barrier_lies_between_its_neighbours(seed):
    rng = np.random.default_rng(seed)
    kind, expiry = (jh.Call, jh.Put)[seed % 2], rng.uniform(0.1, 1)
    terms = [{"up": 115}, {"down": 88}, {"down": 80, "up": 125, "monitoring": 4}][seed % 3]
    market = jh.Market(MERTON, np.linspace(90, 114, 7), *rng.uniform(0, 0.1, 2))
    european, american = kind(100, expiry), kind(100, expiry, american=True)
    plain = jh.price(american, market)
    out, into = (
        jh.price(switch(american, **terms), market) for switch in (jh.KnockOut, jh.KnockIn)
    )
    for switch, found in ((jh.KnockOut, out), (jh.KnockIn, into)):
        assert (jh.price(switch(european, **terms), market) - TARGET <= found).all()
        assert (found <= plain + TARGET).all()
    assert (out >= american.payoff(market.spot) - 1e-9).all()
    assert (out + into >= plain - TARGET).all()  # two rights to exercise are worth at least one


@pytest.mark.parametrize("days", [1, 31, 365])
@pytest.mark.parametrize("model", [BATES, jh.Merton(0.2, 0, 0, 0)], ids=repr)
def test_rounding_noise_is_never_inverted_into_a_smile(model, days):
    market, expiry = jh.Market(model, 1, 0.0507, 0.0469), days / 365
    scores = np.linspace(-40, 40, 161)
    calls = jh.Call(market.forward(expiry) * np.exp(scores * math.sqrt(0.06 * expiry)), expiry)
    with pytest.warns(UserWarning, match="no time value"):
        smile = jh.implied_vol(jh.price(calls, market, "fourier"), calls, market)
    found = np.flatnonzero(np.isfinite(smile))
    assert (np.diff(found) == 1).all() and np.isfinite(smile[abs(scores) <= 4]).all()
    if model is BATES:  # far out, a smile is nearly straight
        wings = np.diff(smile[found], 2)[abs(scores[found[1:-1]]) > 3]
        assert abs(wings).max() < 2e-3
    else:
        assert_allclose(smile[found], 0.2, atol=1e-3)


def test_a_warning_names_the_contract_that_was_asked_for():
    market = jh.Market(jh.Merton(0.0376, 15.6, -0.0967, 0.0187), 11.4, 0.08)
    with pytest.warns(UserWarning, match=r"Put\(strike=9\.6, expiry=9\.945"):
        jh.price(jh.Put(9.6, 9.945), market, "pide")


@pytest.mark.parametrize("name", ["rate", "dividend"])
def test_a_percentage_is_not_taken_for_a_fraction_in_silence(name):
    with pytest.warns(UserWarning, match=rf"150% a year.*{name}=0\.015") as caught:
        jh.Market(MERTON, **{name: 1.5})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "wrap", [list, tuple, lambda v: pd.Series(v, index=[7, 3], dtype="Float64")]
)
@pytest.mark.parametrize("rate", [0.03, jh.ZeroCurve([0.4, 1], [0.02, 0.04])])
def test_lists_and_pandas_are_arrays(wrap, rate):
    def results(wrap):
        strikes, times, spots = wrap([90, 110]), wrap([0.5, 1]), wrap([95, 105])
        puts, market = jh.Put(strikes, times), jh.Market(MERTON, spots, rate, 0.01)
        one = replace(market, spot=100)
        return [
            jh.price(puts, market),
            jh.greeks(jh.KnockIn(puts, down=80), market).delta,
            jh.price(jh.ForwardStart(jh.Call(wrap([1, 1.1]), 2), times), market),
            jh.implied_vol(wrap([4, 12]), puts, market),
            market.forward(times),
            market.discount(times),
            market.after(0.2, spots).forward(times),
            jh.solve(jh.Put(100, 1), one).price(times, spots),
            jh.solve_forward(one, 1).put(strikes, times),
            jh.mean_variance(jh.Put(strikes, 0.1), market, accuracy=1e-3).variance,
        ]

    for found, expected in zip(results(wrap), results(np.array), strict=True):
        assert type(found) is np.ndarray
        assert_allclose(found, expected)


MANY = np.linspace(0.5, 2, 100_000)


@pytest.mark.parametrize(
    "absurd",
    [
        lambda: jh.price(jh.Call(MANY[:, None], MANY), jh.Market(MERTON)),
        lambda: jh.price(jh.Call(MANY[:, None], MANY), with_sigma(lambda s, t: 0.2)),
        lambda: jh.price(jh.ForwardStart(jh.Call(MANY[:, None], 3), MANY), jh.Market(MERTON)),
        lambda: jh.greeks(jh.Put(MANY[:, None], 1, True), jh.Market(MERTON, MANY)),
        lambda: jh.price(jh.Put(100, MANY, True), jh.Market(MERTON)),
        lambda: jh.price(jh.KnockOut(jh.Put(MANY[:900], 1), up=3, monitoring=500), with_sigma(0.2)),
        lambda: jh.price(
            jh.Put(100, 50 * MANY), jh.Market(jh.Merton(0.2, 1e4, 0, 0.01), [[1]] * 9)
        ),
        lambda: jh.price(jh.Put(1, MANY), jh.Market(BATES).after(0, 1, MANY[:11, None])),
        lambda: jh.implied_vol(MANY, jh.Put(100, 1, True), jh.Market(MERTON)),
        lambda: jh.implied_vol(MANY[:, None], jh.Put(MANY, 1), jh.Market(MERTON)),
        lambda: jh.solve(jh.Put(100, 2), jh.Market(MERTON)).price(MANY[:, None], MANY),
        lambda: jh.mean_variance(jh.Put(MANY, 1), jh.Market(MERTON)),
    ],
)
def test_an_absurd_request_is_refused_with_its_size_and_the_limit(absurd):
    with pytest.raises(ValueError, match=r"needs [\d,]+ .* at most [\d,]+ are allowed"):
        absurd()


@pytest.mark.parametrize(
    "model",
    [
        jh.Kou(0.2, 1, 0.3, 1.1, 5),
        jh.Kou(lambda s, t: 0.2, 1, 0.3, 2, 5),
        jh.Bates(1, 0, 0, 4, 0.9),
    ],
)
def test_a_standard_error_with_no_variance_behind_it_warns(model, recwarn):
    call, market = jh.Call(100, 0.5), jh.Market(model)
    for bounded in (jh.Put(100, 0.5), jh.KnockOut(call, up=150, monitoring=1)):
        jh.simulated_price(bounded, market, 100)
    assert not recwarn
    with pytest.warns(UserWarning, match="no finite variance"):
        jh.simulated_price(call, market, 100)
