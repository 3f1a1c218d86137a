"""A portfolio as a claim, against the sum of its legs taken one at a time."""

import numpy as np
import pytest

import jhlib as jh

MARKET = jh.Market(jh.Merton(0.2, 1, -0.15, 0.1), 100, 0.06, 0.02)
WORLD = jh.World(jh.Merton(0.2, 0.5, -0.1, 0.1), 0.1)
LEGS = [jh.Call(100, 1), jh.Put(105, 1, american=True), jh.Put(110, 0.5, True), jh.Call(95, 0.25)]
UNITS = [1, -2, 3, 0.5]
BOOK = jh.Portfolio(LEGS, UNITS)
PUTS = [jh.Put(85, 1)]


def test_price_and_greeks_are_those_of_the_legs_and_the_shares():
    market = jh.Market(MARKET.model, [90, 110], 0.06, 0.02)
    found = jh.greeks(jh.Portfolio(LEGS, UNITS, stock=0.7), market)
    for name, shares in ("price", 0.7 * market.spot), ("delta", 0.7), ("gamma", 0):
        legs = [getattr(jh.greeks(leg, market), name) for leg in LEGS]
        np.testing.assert_allclose(getattr(found, name), np.dot(UNITS, legs) + shares)


def test_put_call_parity_as_a_portfolio_under_a_stochastic_variance():
    market = jh.Market(jh.Bates(0.04, 2, 0.04, 0.5, -0.6, 0.5, -0.1, 0.07), 100, 0.05)
    found = jh.greeks(jh.Portfolio([jh.Put(90, 1), jh.Call(90, 1)], [1, -1], stock=1), market)
    rows = found.price, found.delta, found.gamma, found.variance_delta
    np.testing.assert_allclose(rows, [90 * np.exp(-0.05), 0, 0, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("strategy", "within"),
    [
        (jh.Portfolio(), 1e-9),
        (jh.Delta(), 1e-6),
        (jh.LocalVariance(), 0.02),  # tables of 1e-4 shares, times moves of 100
        (jh.MinimumVariance(), 0.02),
        (jh.JumpRisk([]), 0.02),
    ],
)
def test_a_hedge_in_shares_is_the_sum_of_the_legs_hedges(strategy, within):
    stored = jh.simulate(MARKET, WORLD, 1, 4, 400)
    whole = jh.backtest(strategy, BOOK, MARKET, WORLD, 4, stored)
    each = [jh.backtest(strategy, leg, MARKET, WORLD, int(4 * leg.expiry), stored) for leg in LEGS]
    assert 0.1 < np.mean(each[1].end_time < 1) < 0.9
    np.testing.assert_allclose(whole.pnl, np.dot(UNITS, [run.pnl for run in each]), atol=within)
    np.testing.assert_array_equal(whole.end_time, 1)


@pytest.mark.parametrize(
    "strategy", [jh.MinimumVariance(PUTS), jh.JumpRisk(PUTS), jh.SemiStatic(PUTS)]
)
def test_a_hedge_with_options_grows_with_the_book(strategy):
    large = jh.Portfolio(LEGS, 1000 * np.array(UNITS))
    whole = jh.holdings(strategy, large, MARKET, WORLD, rebalances=4)
    each = [jh.holdings(strategy, c, MARKET, WORLD, rebalances=int(4 * c.expiry)) for c in LEGS]
    expected = large.quantities @ [[one.stock, *one.options] for one in each]
    np.testing.assert_allclose([whole.stock, *whole.options], expected, rtol=1e-3)


@pytest.mark.parametrize("kind", [jh.JumpRisk, jh.SemiStatic])
def test_options_are_reset_when_a_leg_ends(kind):
    # The book's own options hedge it perfectly, if each is dropped as its leg is exercised.
    book = jh.Portfolio([jh.Put(105, 1, True), jh.Call(100, 0.5), jh.Call(110, 1)], [2, 1, -1])
    strategy, seen = kind([jh.Call(100, 1), jh.Call(110, 1)], every=100, cutoff=1e-6), []

    class Spy:
        def holdings(self, state):
            wanted = strategy.holdings(state)
            if state.time > 0.5:
                ended = np.broadcast_to(state.claim.quantities[0] == 0, state.spot.shape)
                held = state.held if wanted.options is None else wanted
                seen.append(np.array(held.options)[:, ended & (state.spot > 85)])
            return wanted

    jh.backtest(Spy(), book, MARKET, WORLD, 8, 60)
    left = np.hstack(seen)
    assert left.shape[1] > 5
    np.testing.assert_allclose(left.T - [0, -1], 0, atol=0.02)


def test_the_shares_that_a_sold_leg_delivers_cancel_those_of_a_held_one():
    book = jh.Portfolio(LEGS[1:3], [-2, 3])

    class Copy:
        holdings = staticmethod(book.holdings)

    run = jh.backtest(Copy(), book, MARKET, WORLD, 2, 300)
    np.testing.assert_allclose(run.pnl, 0, atol=1e-9)


def test_a_put_exercised_between_dates_leaves_its_short_share_and_that_pays_the_dividends():
    put, seen = jh.Put(125, 1, american=True), []

    class OnePut:
        def holdings(self, state):
            seen.append(state.held.stock)
            return jh.Holdings(0, [1], [put]) if state.date == 0 else jh.Holdings(0)

    jh.backtest(OnePut(), jh.Call(100, 1), MARKET, WORLD, 2, 300)
    short = -seen[1][seen[1] != 0]
    assert short.size > 30 and (short > 1).all() and (short < np.exp(0.02 * 0.5)).all()


@pytest.mark.parametrize("horizon", [None, 0.6])
def test_selling_and_buying_the_same_book_makes_nothing(horizon):
    book = jh.Portfolio([*LEGS[1:], jh.DigitalCall(100, 0.37)], [-2, 3, 0.5, 4], stock=0.7)
    run = jh.backtest(book, book, MARKET, WORLD, 5, 300, horizon=horizon)
    np.testing.assert_allclose(run.pnl, 0, atol=1e-9)


@pytest.mark.parametrize(
    ("strategy", "claim", "message"),
    [
        (jh.VarianceOptimal(), BOOK, "VarianceOptimal hedges one contract"),
        (jh.LocalRisk(), BOOK, "LocalRisk with a world hedges one contract"),
        (jh.MeanVarianceHedge(), BOOK, "MeanVarianceHedge hedges one contract"),
        (jh.Delta(), jh.Portfolio(stock=1), "needs an option in it"),
        (jh.Delta(), jh.Portfolio([jh.DigitalPut(90, 1, True)], [1]), "American digital"),
        (jh.SemiStatic(PUTS), BOOK, "a trading date at each expiry, got none at 0.25"),
    ],
)
def test_what_cannot_hedge_a_portfolio_is_named(strategy, claim, message):
    with pytest.raises(ValueError, match=message):
        jh.backtest(strategy, claim, MARKET, WORLD, [0, 0.4], 10)
