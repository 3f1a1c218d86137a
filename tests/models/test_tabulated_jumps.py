import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import kstest

import jhlib as jh

TRAPEZIUM = jh.TabulatedJumps([0, 0.2, 1.8, 2], [0, 1, 1, 0])
LAWS = [
    TRAPEZIUM,
    TRAPEZIUM.tilted(-1),
    TRAPEZIUM.tilted(2.5),
    jh.TabulatedJumps([0.5, 0.9, 0.9, 1.1, 1.1, 1.3], [1, 1, 0, 0, 2, 1]),
]


def integral(law, power, top=2):
    def density(size):
        return np.interp(size, law.sizes, law.density, 0, 0) * size ** (law.power + power)

    return quad(density, 0, top, points=[size for size in law.sizes if size < top])[0]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_every_view_of_the_law_matches_quadrature(law):
    total, (sizes, weights) = integral(law, 0), law.nodes()
    for power in (0, 1, 2):
        assert law.moment(power) == pytest.approx(integral(law, power) / total)
        assert weights @ sizes**power == pytest.approx(law.moment(power), rel=1e-6)
    for top in (0.7, 1.0, 1.2):
        assert_allclose(law.below(top), [integral(law, power, top) / total for power in (0, 1)])
    draws = np.exp(law.sample_log(np.random.default_rng(1), 20_000))
    assert kstest(draws, lambda size: law.below(size)[0]).pvalue > 0.001


def test_a_fine_table_of_a_lognormal_gives_mertons_prices():
    x = np.linspace(-1.1, 0.9, 601)
    law = jh.TabulatedJumps(np.exp(x), np.exp(-((x + 0.1) ** 2) / (2 * 0.15**2) - x))
    calls = jh.Call([80, 100, 120], 1)
    exact = jh.price(calls, jh.Market(jh.Merton(0.2, 2, -0.1, 0.15)))
    assert_allclose(jh.price(calls, jh.Market(jh.JumpDiffusion(0.2, 2, law))), exact, atol=1e-3)


def test_moments_that_do_not_exist_are_infinite():
    assert TRAPEZIUM.moment(-2) == np.inf
    with pytest.raises(ValueError, match="above -2"):
        TRAPEZIUM.tilted(-2)


@pytest.mark.parametrize(
    ("sizes", "density", "message"),
    [
        ([1], [1], "from 2 to"),
        ([0.5, 1], [1, 1, 1], "one length"),
        ([1, 0.5], [1, 1], "must not fall"),
        ([0.5, 1], [0, 0], "above zero"),
        ([0.5, 1], [1, -1], "density.*at least 0"),
    ],
)
def test_bad_tables(sizes, density, message):
    with pytest.raises(ValueError, match=message):
        jh.TabulatedJumps(sizes, density)
