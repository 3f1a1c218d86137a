"""A later date is a first date with less time left: interest and dividends count from it."""

import numpy as np
import pytest

import jhlib as jh

MARKET = jh.Market(jh.Merton(0.2, 1, -0.15, 0.1), 100, rate=0.1, dividend=0.06)
WORLD = jh.World(jh.Merton(0.2, 0.6, -0.1, 0.1), drift=0.16)
SPOTS = np.array([85.0, 100.0, 120.0])


@pytest.mark.parametrize("kind", [jh.MinimumVariance, jh.JumpRisk, jh.SemiStatic])
def test_holdings_on_a_later_date_are_those_of_a_fresh_start(kind):
    found = []

    class Spy:
        def holdings(self, state):
            found.append(kind([jh.Put(90, 2)]).holdings(state.at(SPOTS)))
            return 0.0

    jh.backtest(Spy(), jh.Call(100, 2), MARKET, WORLD, 4, 3)
    later = MARKET.after(1, SPOTS)
    fresh = jh.holdings(kind([jh.Put(90, 1)]), jh.Call(100, 1), later, WORLD, rebalances=2)
    np.testing.assert_allclose(found[2].stock, fresh.stock, atol=1e-6)
    np.testing.assert_allclose(found[2].options, fresh.options, atol=1e-6)


def test_variance_optimal_replicates_a_forward_with_dividends_on_every_date():
    # A call that is sure to be exercised needs exp(-q (T - t)) shares, and leaves no risk.
    market = jh.Market(jh.BlackScholes(0.1), 100, 0.1, 0.06)
    seen = []

    class Spy:
        def holdings(self, state):
            seen.append((wanted := jh.VarianceOptimal().holdings(state)).stock)
            return wanted

    run = jh.backtest(Spy(), jh.Call(20, 2), market, jh.World(market.model, 0.16), 4, 20)
    np.testing.assert_allclose(
        np.array(seen).T / np.exp(-0.06 * np.array([2, 1.5, 1, 0.5])), 1, 1e-5
    )
    np.testing.assert_allclose(run.pnl, 0, atol=1e-4)
