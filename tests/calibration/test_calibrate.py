from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

import jhlib as jh
from jhlib.calibration.volatility_scale import VolatilityScale
from jhlib.quotes import early_exercise

TRUTH = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425), 100, 0.05, 0.02)
EXPIRIES = np.array([[1 / 12], [0.5], [1]])
MILD = jh.Merton(0.2, 1, -0.15, 0.1)
START = jh.Merton(0.3, 0.5, -0.3, 0.3)


def market(model):
    return jh.Market(model, 100, 0.05, 0.02)


def thirty(truth, *more, american=False):
    puts = jh.Put([80, 85, 90, 95, 100], EXPIRIES, american)
    calls = jh.Call([100, 105, 110, 115, 120], EXPIRIES, american)
    return jh.Quotes.from_market(truth, puts, calls, *more)


def with_spread(quotes, half):
    table = quotes.table
    return jh.Quotes(table.assign(bid=table.price - half, ask=table.price + half), quotes.spot)


def test_american_quotes_and_exotics_lead_to_the_truth():
    exotics = jh.ForwardStart(jh.Put(1, 1), [0.25, 0.5]), jh.one_touch_put(30, 1)
    fit = jh.calibrate(thirty(TRUTH, *exotics, american=True), market(jh.Merton(*[0.4] * 4)))
    assert fit.converged and fit.american and not fit.on_bounds
    np.testing.assert_allclose(astuple(fit.market.model), astuple(TRUTH.model), atol=1e-6)


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (jh.Kou(0.15, 2, 0.3, 20, 8), jh.Kou(0.3, 1, 0.5, 10, 10)),
        (
            jh.Bates(0.04, 1.5, 0.05, 0.5, -0.7, 0.3, -0.2, 0.15),
            jh.Bates(0.09, 1, 0.09, 0.3, 0, 0.5, -0.1, 0.1),
        ),
        (jh.JumpToZero(0.3, 0.04), jh.JumpToZero(0.1, 0)),
        (jh.BlackScholes(0.3), jh.BlackScholes(1)),
    ],
)
def test_other_models(truth, start):
    fit = jh.calibrate(thirty(market(truth)), market(start))
    assert fit.converged and not fit.american
    np.testing.assert_allclose(astuple(fit.market.model), astuple(truth), rtol=1e-4)


def test_a_field_without_bounds_is_held():
    truth = jh.JumpDiffusion(0.2, 1, jh.FixedJumps(0.8))
    fit = jh.calibrate(thirty(market(truth)), market(replace(truth, sigma=0.3, intensity=0.4)))
    assert fit.parameters.value.to_dict() == pytest.approx({"sigma": 0.2, "intensity": 1}, rel=1e-4)


@settings(max_examples=8)
@given(st.floats(0.1, 0.4), st.floats(0.3, 2), st.floats(-0.4, -0.1), st.sampled_from([0.5, 4e4]))
def test_the_unit_of_money_does_not_matter(sigma, intensity, jump_mean, spot):
    truth = jh.Market(jh.Merton(sigma, intensity, jump_mean, 0.15), spot)
    quotes = jh.Quotes.from_market(truth, jh.Put(spot * np.linspace(0.6, 1.2, 7), EXPIRIES))
    fit = jh.calibrate(quotes, quotes.market(START))
    np.testing.assert_allclose(astuple(fit.market.model), astuple(truth.model), rtol=1e-4)


def test_the_tangent_rounds_reach_the_minimum_of_the_exact_problem():
    puts = jh.Put([70, 85, 100, 110, 120, 130], 1, american=True)
    quotes = jh.Quotes.from_market(market(jh.Kou(0.2, 1, 0.2, 6, 4)), puts)  # so a misfit remains

    def errors(x):
        return jh.price(puts, market(jh.Merton(x[0], x[1], x[2], 0.1))) - quotes.table.price

    direct = least_squares(errors, [0.25, 0.2, -0.6], diff_step=1e-6, ftol=1e-6)
    fit = jh.calibrate(quotes, market(MILD), fixed="jump_std")
    assert fit.objective == pytest.approx(direct.cost, rel=1e-3)
    np.testing.assert_allclose(fit.parameters.value, direct.x, rtol=5e-3)
    np.testing.assert_allclose(fit.residuals, errors(fit.parameters.value.to_numpy()), atol=1e-12)
    np.testing.assert_allclose(fit.jacobian, direct.jac, rtol=0.02, atol=0.05)


def test_deep_puts_near_their_exercise_value():
    truth = jh.Market(jh.Merton(0.25, 0.8, -0.2, 0.15), rate=0.1)
    quotes = jh.Quotes.from_market(truth, jh.Put(np.linspace(80, 140, 7), [[0.3], [1.5]], True))
    fit = jh.calibrate(quotes, quotes.market(jh.Merton(0.1, 2, -0.1, 0.1)))
    np.testing.assert_allclose(astuple(fit.market.model), astuple(truth.model), rtol=1e-4)


def test_two_stages_recover_a_spline():
    knots = [70, 100, 130], [0]
    truth = market(jh.Merton(jh.SplineVolatility(*knots, [0.3, 0.2, 0.18]), 1, -0.15, 0.1))
    quotes = thirty(truth)
    fit = jh.calibrate(quotes, market(MILD), knots=knots, fixed=["jump_mean", "jump_std"])
    assert fit.converged and fit.first_stage.rms > 100 * fit.rms
    np.testing.assert_allclose(fit.parameters.value, [0.3, 0.2, 0.18, 1], atol=3e-3)
    backward = jh.price(jh.Put(80, 1), fit.market, "pide")
    assert fit.table.model[10] == pytest.approx(backward, abs=1e-3)


def test_the_spline_is_natural_and_flat_outside():
    spots, times = [50, 80, 120, 200], [0, 0.5, 2]
    values = np.random.default_rng(1).uniform(0.2, 0.4, (4, 3))
    at, when = np.linspace(10, 250, 25), np.linspace(-1, 3, 9)
    across = CubicSpline(spots, values, bc_type="natural")(at.clip(50, 200))
    expected = CubicSpline(times, across, axis=1, bc_type="natural")(when.clip(0, 2))
    sigma = jh.SplineVolatility(spots, times, values)
    np.testing.assert_allclose(sigma(at[:, None], when), expected)
    assert sigma(80, 0.5) == pytest.approx(values[1, 1])


def test_the_standard_error_of_one_volatility_is_the_textbook_one():
    strikes, expiries = np.linspace(85, 115, 10), np.array([[0.25], [0.5], [1]])
    exact = jh.Quotes.from_market(market(jh.BlackScholes(0.2)), jh.Call(strikes, expiries))
    noisy = exact.with_prices(exact.table.price + np.random.default_rng(1).normal(0, 0.03, 30))
    fit = jh.calibrate(noisy, market(jh.BlackScholes(0.3)))
    spread = fit.market.model.sigma * np.sqrt(expiries)
    d1 = (np.log(100 / strikes) + 0.03 * expiries) / spread + spread / 2
    vega = 100 * np.exp(-0.02 * expiries - d1**2 / 2) * np.sqrt(expiries / (2 * np.pi))
    expected = np.sqrt(np.sum(fit.residuals**2) / 29 / np.sum(vega**2))
    assert fit.parameters["standard error"].sigma == pytest.approx(expected, rel=1e-4)


def test_standard_errors_are_the_scatter_over_fresh_quotes():
    exact, rng, draws = thirty(market(MILD)), np.random.default_rng(1), 200
    size = np.linspace(0.001, 0.004, 30)  # small, as the standard errors are linear estimates
    values, errors = [], []
    for _ in range(draws):
        noisy = exact.with_prices(rng.normal(exact.table.price, size).clip(0))
        fit = jh.calibrate(noisy, market(MILD), weights=size**-2, fixed=["jump_std", "jump_mean"])
        values.append(fit.parameters.value)
        errors.append(fit.parameters["standard error"])
    # Three standard errors of a standard deviation: 15%, where a factor of root two is 29% or 41%.
    typical = np.sqrt(np.mean(np.square(errors), axis=0))
    np.testing.assert_allclose(typical, np.std(values, axis=0), rtol=3 / np.sqrt(2 * draws))


def test_alternatives_fit_nearly_as_well_and_repeat():
    fit = jh.calibrate(with_spread(thirty(TRUTH), 0.002), market(START), american=False)
    others = fit.alternatives(5)
    assert all(other.converged and fit.objective < other.objective < 4 for other in others)
    assert fit.alternatives(1)[0].market == others[0].market


def test_the_turn_of_a_curved_valley_is_not_called_well_determined():
    exact = thirty(TRUTH, american=True)
    fit = jh.calibrate(exact.with_prices(exact.table.price.round(2)), TRUTH)
    found = fit.parameters
    miss = (found.value - list(astuple(TRUTH.model))).abs()
    assert miss.jump_mean > 3.5 * found["standard error"].jump_mean
    assert found.determined.jump_mean == "loosely" and "too small here" in repr(fit)
    assert (miss < 3 * found["cautious error"]).all()


def test_a_model_of_the_wrong_shape_determines_nothing_well():
    puts = jh.Put(np.linspace(80, 110, 60), EXPIRIES)
    quotes = jh.Quotes.from_market(market(jh.Bates(0.04, 2, 0.04, 0.5, -0.7)), puts)
    found = jh.calibrate(quotes, market(jh.BlackScholes(0.3))).parameters.loc["sigma"]
    assert found["standard error"] < 0.01 * found.value and found.determined == "loosely"


def test_errors_in_volatility_average_the_smile():
    strikes, vols = np.array([60, 80, 100, 130]), np.array([0.38, 0.29, 0.22, 0.19])
    tables = [
        jh.Quotes.from_market(market(jh.BlackScholes(vol)), option(strike, 0.5)).table
        for strike, vol, option in zip(strikes, vols, [jh.Put, jh.Call] * 2, strict=True)
    ]
    # The last is a put with no time value in its bid, so it says nothing about volatility.
    deep = jh.Quotes.from_market(market(jh.BlackScholes(0.3)), jh.Put(200, 0.5)).table
    quotes = with_spread(jh.Quotes(pd.concat([*tables, deep]), 100), 0.02)
    fit = jh.calibrate(quotes, market(jh.BlackScholes(0.1)), False, errors="vol")
    assert fit.market.model.sigma == pytest.approx(vols.mean(), abs=1e-5)
    assert fit.vol_rms == pytest.approx(100 * vols.std(), abs=1e-4)
    np.testing.assert_allclose(fit.smile.quoted, [*(100 * vols), np.nan])
    assert "1 quotes give no volatility" in repr(fit)

    widths = (fit.smile.ask - fit.smile.bid)[:4]
    fit = jh.calibrate(quotes, fit.market, False, errors="vol", weights="spread")
    assert fit.market.model.sigma == pytest.approx(np.average(vols, weights=widths**-2), abs=1e-4)


def test_errors_in_volatility_lead_american_quotes_to_the_truth():
    truth = market(jh.BlackScholes(0.3))
    fit = jh.calibrate(thirty(truth, american=True), market(jh.BlackScholes(0.2)), errors="vol")
    assert fit.market.model.sigma == pytest.approx(0.3, abs=1e-5)
    np.testing.assert_allclose(fit.smile.quoted, 30, atol=30 / (8 * early_exercise.STEPS))


@pytest.mark.parametrize("steps", [early_exercise.STEPS, 4 * early_exercise.STEPS])
def test_the_error_of_an_american_smile_falls_with_the_trees_steps(monkeypatch, steps):
    monkeypatch.setattr(early_exercise, "STEPS", steps)
    truth = market(jh.BlackScholes(0.3))
    quotes = thirty(truth, american=True)
    vols = VolatilityScale(quotes, truth, True).exact(quotes.table.price.to_numpy())
    # One binomial price is out by up to sigma / (4 steps). In a premium half or more should cancel.
    np.testing.assert_allclose(vols, 30, rtol=0, atol=30 / (8 * steps))


@pytest.mark.parametrize("american", [False, True])
def test_several_starts_escape_a_local_minimum_and_say_so(american):
    # Jumps go both ways, and a model with one size of jump must choose: the falls matter more.
    quotes = thirty(market(jh.Kou(0.15, 1, 0.35, 5, 4)), american=american)
    stuck = market(jh.Merton(0.2, 1, 0.15, 0))
    held = {"fixed": "jump_std", "errors": "vol"}
    alone, fit = jh.calibrate(quotes, stuck, **held), jh.calibrate(quotes, stuck, **held, starts=8)
    assert alone.converged and alone.market.model.jump_mean > 0 > fit.market.model.jump_mean
    assert len(fit.rivals) == 7 and fit.starts.objective.is_monotonic_increasing
    assert fit.vol_rms < alone.vol_rms == pytest.approx(fit.starts.vol_rms.max(), rel=1e-3)
    assert "of 8 starts fit this well" in repr(fit) and "disagree most on jump_mean" in repr(fit)
    listed = jh.calibrate(quotes, stuck, **held, starts=[START])
    assert listed.objective == pytest.approx(fit.objective, rel=1e-3)


def test_bates_is_fitted_to_american_quotes_without_their_premium():
    # With a variance that hardly moves this is Merton's model, whose American prices we have.
    truth = jh.Market(MILD, 100, 0.06, 0.01)
    start = replace(truth, model=jh.Bates(0.09, 1, 0.04, 0.01, 0, 0.5, -0.1, 0.2))
    quotes, held = thirty(truth, american=True), ["kappa", "vol_of_vol", "rho"]
    fit = jh.calibrate(quotes, start, errors="vol", fixed=held)
    ignored = jh.calibrate(quotes, start, False, errors="vol", fixed=held)
    european = thirty(truth).table.price

    def worst(found):
        return (thirty(found.market).table.price - european).abs().max()

    # Black and Scholes' premium is short of Merton's, by a fifth where it is largest. What that
    # leaves in the quotes is the fit's only error, and least squares cannot make it longer.
    true_premiums = quotes.table.price - european
    left = true_premiums - early_exercise.exercise_premiums(quotes.table, truth)
    vols = thirty(truth).implied_vols()
    in_quotes = thirty(truth).with_prices(european + left).implied_vols() - vols
    assert np.linalg.norm(thirty(fit.market).implied_vols() - vols) < np.linalg.norm(in_quotes)
    assert worst(fit) < worst(ignored) / 3 and worst(fit) < left.max()
    assert "premium for early exercise was first removed" in repr(fit)


def test_the_smile_plot_shows_the_spreads_and_each_fit():
    import matplotlib.pyplot as plt

    from jhlib.notebook import plot_smile

    quotes = with_spread(thirty(market(MILD)), 0.001)
    fits = [jh.calibrate(quotes, market(m), False) for m in (START, jh.BlackScholes(0.2))]
    figure = plot_smile(*fits)
    _, merton, flat = figure.axes[2].lines
    np.testing.assert_allclose(flat.get_ydata(), 100 * fits[1].market.model.sigma)
    bars = np.array(figure.axes[2].collections[0].get_segments())[:, :, 1]
    assert ((bars[:, 0] < merton.get_ydata()) & (merton.get_ydata() < bars[:, 1])).all()
    plt.close(figure)


def test_bounds_weights_and_the_report():
    quotes = with_spread(thirty(market(MILD)), 0.01)
    fit = jh.calibrate(quotes, market(START), False, bounds={"jump_std": (0.15, 0.5)})
    assert fit.on_bounds == {"jump_std": "lower"}
    np.testing.assert_allclose(fit.table["half-spreads"], fit.residuals / 0.01)
    assert fit.objective == pytest.approx((fit.table["half-spreads"] ** 2).sum() / 2)
    inside = (np.abs(fit.residuals) <= 0.01).sum()
    assert 0 < inside < 30
    for shown in (repr(fit), fit._repr_html_()):
        assert f"{inside} of 30 model prices" in shown and "jump_std (lower)" in shown

    spoilt = quotes.with_prices(quotes.table.price + (np.arange(30) == 7))
    fit = jh.calibrate(spoilt, market(START), False, weights=1.0 * (np.arange(30) != 7))
    assert fit.residuals[7] == pytest.approx(-1)


def test_parameters_that_prices_cannot_see_are_poorly_determined():
    quotes = thirty(market(jh.BlackScholes(0.2)))
    fit = jh.calibrate(quotes, market(jh.Merton(0.3, 0, -0.3, 0.3)), fixed=["intensity"])
    assert fit.parameters.determined.tolist() == ["well", "poorly", "poorly"]


def test_running_out_of_steps_is_reported():
    fit = jh.calibrate(thirty(TRUTH, american=True), market(START), max_steps=2)
    assert not fit.converged
    assert "NOT converged" in repr(fit) and "max_steps" in repr(fit)


BATES = market(jh.Bates(0.04, 1.5, 0.05, 0.5, -0.7))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"errors": "vega"}, "one of 'price', 'vol'"),
        ({"starts": 0}, "starts must be from 1 to 200"),
        ({"starts": [jh.BlackScholes(0.2)]}, "needs the parameter 'jump_mean'"),
        ({"start": BATES, "knots": ([100], [0])}, "must be a jump diffusion"),
        ({"start": jh.Market(START, 90)}, "spot must be the quotes', 100, got 90"),
        ({"start": START}, "market must be"),
        ({"bounds": {"gamma": (0, 1)}}, "one of 'sigma'.*'gamma'"),
        ({"bounds": {"sigma": (0.5, 0.1)}}, "lower below upper"),
        ({"bounds": {"sigma": (0.4, 1)}}, "sigma starts at 0.3, outside"),
        ({"bounds": {"jump_std": (-1, 1)}}, "jump_std must be"),
        ({"fixed": ["sigma", "intensity", "jump_mean", "jump_std"]}, "nothing is left"),
        ({"weights": [1, 2]}, "each of the 30 quotes"),
        ({"weights": np.nan}, "weights must be a finite"),
        ({"weights": 0}, "positive weight, got 0"),
        ({"weights": "spread"}, "needs a bid and an ask"),
        ({"knots": [80, 100, 120]}, r"\(spots, times\)"),
        ({"knots": ([120, 80], [0])}, "increases"),
        ({"knots": (np.arange(1, 12), [0, 1, 2])}, "36 parameters"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jh.calibrate(thirty(TRUTH), **{"start": market(START), **arguments})


def test_a_forward_start_against_simulation():
    priced = market(jh.Kou(0.2, 2, 0.3, 10, 5))
    spot = jh.simulate(priced, horizon=1, steps=2, paths=200_000, seed=1).spot
    paid = priced.discount(1) * np.maximum(1.1 * spot[:, 1] - spot[:, 2], 0)
    price = jh.price(jh.ForwardStart(jh.Put(1.1, 1), 0.5), priced)
    assert abs(price - paid.mean()) < 4 * paid.std() / paid.size**0.5


def test_a_forward_start_under_a_curve_and_at_its_limits():
    priced = jh.Market(MILD, 100, jh.ZeroCurve([0.5, 1], [0.01, 0.05]), 0.02)
    prices = jh.price(jh.ForwardStart(jh.Call(0.9, 1), [0, 0.5, 1]), priced)
    later = jh.price(jh.Call(90, 0.5), priced.after(0.5, 100))
    expected = [jh.price(jh.Call(90, 1), priced), later * np.exp(-0.01), 10 * np.exp(-0.02)]
    np.testing.assert_allclose(prices, expected)
    with pytest.raises(ValueError, match="a multiple of the price"):
        jh.ForwardStart(jh.Put(100, 1), 0.5)
    with pytest.raises(ValueError, match="must not be after expiry"):
        jh.ForwardStart(jh.Put(1, 1), 2)
    with pytest.raises(ValueError, match="constant sigma"):
        jh.price(jh.ForwardStart(jh.Put(1, 1), 0.5), BATES)


def test_a_one_touch_put_against_the_reflection_principle():
    from scipy.special import ndtr

    # With no interest it is the chance that a Brownian motion with drift -sigma^2 / 2 gets there.
    x, sigma = np.log(0.7), 0.3
    chance = ndtr(x / sigma + sigma / 2) + np.exp(-x) * ndtr(x / sigma - sigma / 2)
    price = jh.price(jh.one_touch_put(70, 1), jh.Market(jh.BlackScholes(sigma), rate=0))
    assert price == pytest.approx(chance, abs=1e-5)
