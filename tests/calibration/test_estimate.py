from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import jhlib as jh
from jhlib.calibration.return_density import log_density

DAY = 1 / 252
CRASH = -0.229  # the log return of the S&P 500 on 19 October 1987
JUMPS = np.arange(120)[:, None]


@pytest.fixture(scope="module")
def index():
    return pytest.importorskip("arch.data.sp500").load().Close


def merton_by_series(model, x):
    mean = JUMPS * model.jump_mean - (model.compensator + model.sigma**2 / 2) * DAY
    spread = np.sqrt(model.sigma**2 * DAY + JUMPS * model.jump_std**2)
    chances = stats.poisson.logpmf(JUMPS, model.intensity * DAY)
    return logsumexp(chances + stats.norm.logpdf(x, mean, spread), axis=0)


def history(model, days, seed=1):
    paths = jh.simulate(
        jh.Market(model), jh.World(model, 0.1), horizon=days * DAY, steps=days, paths=1, seed=seed
    )
    return paths.spot[0]


@pytest.mark.parametrize(
    "model",
    [jh.Merton(0.08, 164, -0.001, 0.013), jh.Merton(0.2, 1, -0.1, 0.1), jh.Merton(0.1, 0, 0, 0)],
)
def test_the_density_keeps_its_digits_in_the_tails(model):
    x = np.array([-0.4, CRASH, -0.1, -0.03, 0, 0.004, 0.05, 0.2])
    found, doubtful = log_density(model, x, DAY, 0.012)
    np.testing.assert_allclose(found, merton_by_series(model, x), atol=1e-6)
    assert not doubtful.any()


def test_kous_density_at_a_crash_is_that_of_a_sum_of_exponentials():
    model, falls = jh.Kou(0.065, 170, 0, 150, 190), np.linspace(0.1, 0.4, 3001)
    diffusion = stats.norm(-(model.compensator + 0.065**2 / 2) * DAY, 0.065 * DAY**0.5)
    terms = stats.poisson.logpmf(JUMPS[1:], 170 * DAY) + diffusion.logpdf(CRASH + falls)
    expected = logsumexp(terms + stats.gamma.logpdf(falls, JUMPS[1:], scale=1 / 190), b=1e-4)
    assert expected < -25
    assert log_density(model, np.array([CRASH]), DAY, 0.012)[0] == pytest.approx(expected, abs=1e-6)


def test_the_normal_law_has_its_closed_form(index):
    found, returns = jh.estimate(index, jh.BlackScholes, starts=1), np.diff(np.log(index))
    sigma = returns.std() / DAY**0.5
    assert found.log_likelihood == pytest.approx(15094.100, abs=1e-3)
    assert found.world.model.sigma == pytest.approx(sigma, rel=1e-5)
    assert found.world.drift == pytest.approx(returns.mean() / DAY + sigma**2 / 2, abs=1e-5)
    error = found.parameters["standard error"].sigma
    assert error == pytest.approx(sigma / np.sqrt(2 * returns.size), rel=1e-3)


def test_merton_on_twenty_years_of_the_index(index):
    found = jh.estimate(index, jh.Merton, starts=3)
    table = found.parameters[:4]
    assert found.converged and not found.on_bounds
    assert found.log_likelihood == pytest.approx(15712.351, abs=1e-3)
    np.testing.assert_allclose(table.value, [0.08164, 163.83, -0.001244, 0.01293], rtol=1e-3)
    # The targets have two digits.
    np.testing.assert_allclose(table["standard error"], [0.0049, 19, 0.00032, 0.00065], rtol=0.04)
    np.testing.assert_allclose(table["robust error"], [0.012, 50, 0.00045, 0.0021], rtol=0.04)


def test_kou_on_twenty_years_of_the_index(index):
    found = jh.estimate(index, jh.Kou)
    assert found.log_likelihood == pytest.approx(15736.522, abs=1e-3)
    expected = [0.06517, 314.99, 0.4601, 148.5, 140.4]
    np.testing.assert_allclose(astuple(found.world.model), expected, rtol=1e-3)


def test_with_a_crash_the_starts_agree_and_the_likelihood_is_the_series(index):
    prices = index * np.exp(CRASH * (np.arange(index.size) > 2000))
    found = jh.estimate(prices, jh.Merton, starts=3)
    x = np.diff(np.log(prices)) - found.world.drift * DAY
    assert found.log_likelihood == pytest.approx(
        merton_by_series(found.world.model, x).sum(), abs=1e-5
    )
    assert np.ptp(found.starts) < 0.1 and "3 of 3 starts" in repr(found)


@pytest.mark.parametrize("truth", [jh.Merton(0.15, 5, -0.08, 0.04), jh.Kou(0.3, 30, 0.3, 25, 15)])
def test_known_parameters_come_back(truth):
    table = jh.estimate(history(truth, 5000), type(truth), starts=3).parameters
    assert (np.abs(table.value - [*astuple(truth), 0.1]) < 4 * table["standard error"]).all()
    assert table["standard error"].sigma < 0.02 * truth.sigma


def test_bounds_that_bind_and_parameters_that_are_held():
    truth = jh.Merton(0.15, 20, -0.05, 0.02)
    prices = list(history(truth, 1000))
    found = jh.estimate(prices, truth, starts=1, fixed="jump_std")
    assert found.world.model.jump_std == 0.02 and "jump_std" not in found.parameters.index
    found = jh.estimate(prices, jh.Merton, starts=2, bounds={"intensity": (0, 3)})
    assert found.on_bounds == {"intensity": "upper"} and "intensity (upper)" in repr(found)
    assert found.parameters["standard error"].isna().tolist() == [False, True, False, False, False]


def test_dates_are_put_in_order_and_checked_against_the_periods():
    prices = pd.Series(
        history(jh.BlackScholes(0.2), 99), pd.date_range("2020", periods=100, freq="W")
    )
    expected = jh.estimate(prices.to_numpy(), jh.BlackScholes, 52, starts=1).world
    assert jh.estimate(prices[::-1], jh.BlackScholes, 52, starts=1).world == expected
    with pytest.warns(UserWarning, match="52 prices a year, but periods=252"):
        jh.estimate(prices, jh.BlackScholes, starts=1)
    with pytest.warns(UserWarning, match="1 missing prices"):
        jh.estimate([np.nan, *prices], jh.BlackScholes, starts=1)


GOOD = 100 + np.sin(np.arange(50))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((GOOD[:10], jh.Merton), "returns must be from 30 to 100,000, got 9"),
        ((np.diff(GOOD), jh.Merton), "prices must be a finite number above 0"),
        ((np.ones(50), jh.Merton), "do not vary"),
        ((np.ones((50, 2)), jh.Merton), "one series"),
        ((GOOD, jh.Bates), "independent returns"),
        ((GOOD, jh.JumpDiffusion), "pass a model"),
        ((GOOD, "Merton"), "model must be"),
        ((GOOD, jh.Merton, 1 / 252), "periods must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jh.estimate(*arguments)
