import numpy as np
import pytest
from scipy import stats

import jhlib as jh
from jhlib.numerics.memo import Memo
from jhlib.numerics.piecewise_polynomials import Pieces
from jhlib.numerics.spot_tables import DOUBLING, Layout, tabulated
from jhlib.pricing.later_prices import Pricer


@pytest.mark.parametrize("model", [jh.Merton(0.2, 1, -0.5, 0.4), jh.Kou(0.1, 5, 0.3, 10, 5)])
@pytest.mark.parametrize("kind", [jh.Put, jh.DigitalCall])
@pytest.mark.parametrize("left", [1, 1 / 2000])
def test_tables_agree_with_direct_prices(model, kind, left):
    rng = np.random.default_rng(1)
    spot = np.append(100 * np.exp(rng.standard_t(2, 500).clip(-60, 60) * 0.2), 0)
    strike = rng.choice([90.0, 100.0], spot.size)
    market = jh.Market(model, dividend=0.01)
    read = Pricer(market).greeks(kind(strike, 2), 2 - left, spot, None)
    exact = jh.greeks(kind(strike, left), market.after(2 - left, spot))
    np.testing.assert_allclose(read.price, exact.price, rtol=1e-8, atol=1e-7)
    np.testing.assert_allclose(read.delta, exact.delta, atol=1e-8)
    np.testing.assert_allclose(read.gamma * spot, exact.gamma * spot, atol=1e-7)


def test_a_table_is_exact_at_a_discontinuity():
    def steps(spot, variance=None):
        return np.floor(np.minimum(spot, 200) / 5)

    spot = np.linspace(60, 140, 20_001)
    found = tabulated(Memo(), "steps", steps, spot, None, Layout(100 * DOUBLING, 1e-8), life=1)
    np.testing.assert_allclose(found, steps(spot), atol=1e-9)


def test_least_squares_solves_the_lagrange_system():
    rng = np.random.default_rng(1)
    gains, target, weights = rng.normal(size=(3, 30, 5)), rng.normal(size=(3, 30)), rng.random(30)
    rows, levels = rng.normal(size=(3, 2, 5)), rng.normal(size=(3, 2))
    free = jh.least_squares(gains, target, weights, ridge=0.3)
    bound = jh.least_squares(gains, target, weights, ridge=0.3, constraints=(rows, levels))
    for i in range(3):
        gram = gains[i].T * weights @ gains[i] + 0.3 * np.eye(5)
        moment = gains[i].T * weights @ target[i]
        system = np.block([[gram, rows[i].T], [rows[i], np.zeros((2, 2))]])
        np.testing.assert_allclose(free[i], np.linalg.solve(gram, moment))
        np.testing.assert_allclose(bound[i], np.linalg.solve(system, [*moment, *levels[i]])[:5])


def test_least_squares_truncates_like_lstsq_and_ignores_worthless_columns():
    gains, target = np.vander(np.linspace(0, 1, 12), 8), np.cos(np.arange(12))
    expected = np.linalg.lstsq(gains, target, rcond=1e-3)[0]
    padded = np.column_stack([gains, np.zeros(12)])
    found = jh.least_squares(padded, target, cutoff=1e-3)
    np.testing.assert_allclose(found, [*expected, 0], atol=1e-9)


def test_summary_values_match_scipy():
    pnl = np.random.default_rng(1).gamma(3, size=10_000) - 4
    value = jh.summary(pnl)["value"]
    assert value["skewness"] == pytest.approx(stats.skew(pnl))
    assert value["excess kurtosis"] == pytest.approx(stats.kurtosis(pnl))
    assert value["5% quantile"] == pytest.approx(np.quantile(pnl, 0.05))
    assert value["99% expected shortfall"] == pytest.approx(-np.sort(pnl)[:100].mean())


def test_standard_errors_match_the_scatter_of_repeated_runs():
    samples = -np.random.default_rng(1).beta(2, 6, size=(300, 5000))
    tables = np.array([jh.summary(sample).to_numpy() for sample in samples])
    # 300 runs give a scatter to 4%, so this allows four of those.
    np.testing.assert_allclose(tables[:, :, 1].mean(axis=0), tables[:, :, 0].std(axis=0), rtol=0.17)


def test_summary_of_a_constant_is_finite():
    assert np.isfinite(jh.summary(np.zeros(10)).to_numpy()).all()


@pytest.mark.parametrize("terms", [4, 10])
def test_the_compiled_pieces_against_a_plain_search(terms):
    rng = np.random.default_rng(1)
    edges = np.sort(np.append(np.exp(rng.normal(0, 3, 30)), 1 + 1e-4 * rng.random(5)))
    powers = rng.normal(size=(edges.size - 1, 2, terms))
    spot = np.append(np.exp(rng.uniform(*np.log(edges[[0, -1]]), 500)), edges[:-1])
    piece = np.searchsorted(edges[1:-1], spot, side="right")
    t = 2 * (spot - edges[piece]) / np.diff(edges)[piece] - 1
    values = Pieces(edges, powers)(np.append(spot, [0, edges[-1]]))
    np.testing.assert_allclose(values[:, :-2], np.polyval(powers[piece].T, t), atol=1e-12)
    assert np.isnan(values[:, -2:]).all()
