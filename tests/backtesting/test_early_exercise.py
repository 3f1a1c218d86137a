"""Holders are asked between the dates, so that being late costs them about 0.5% at most."""

from dataclasses import replace

import numpy as np
import pytest

import jhlib as jh
from jhlib.pricing.later_prices import Pricer

MARKET = jh.Market(jh.Merton(0.15, 1, -0.1, 0.1), 100, 0.07, 0.01)
CURVED = replace(MARKET, rate=jh.ZeroCurve([0.3, 1], [0.15, 0.06]))
PUT, NO_HEDGE = jh.Put(100, 1, american=True), jh.Portfolio()


def mean_and_error(run, claim, market):
    """The mean P&L, with the stock and the European option as control variates."""
    european, discount = replace(claim, american=False), market.discount(run.end_time)
    later = Pricer(market).price(european, run.end_time, run.end_spot, None)
    shares = run.end_spot * np.exp(market.dividends(run.end_time))
    controls = np.c_[discount * later - jh.price(european, market), discount * shares - market.spot]
    slopes = np.linalg.lstsq(controls - controls.mean(axis=0), run.pnl)[0]
    return jh.summary(run.pnl - controls @ slopes).loc["mean"]


@pytest.mark.parametrize(
    ("claim", "market", "dates"),
    [
        (PUT, MARKET, 1),
        (PUT, MARKET, 4),
        (PUT, MARKET, 52),
        (PUT, CURVED, 1),
        (jh.Put(85, 1, american=True), replace(MARKET, model=jh.BlackScholes(0.2)), 1),
        (jh.Call(100, 1, american=True), replace(MARKET, dividend=0.1), 1),
    ],
)
def test_a_holder_loses_no_more_than_is_stated(claim, market, dates):
    run = jh.backtest(NO_HEDGE, claim, market, rebalances=dates, paths=16_000)
    mean, error = mean_and_error(run, claim, market) / run.premium
    assert error < 0.002
    assert -3 * error < mean < 0.005 + 3 * error


@pytest.mark.parametrize(
    "held",
    [
        jh.Put(110, 1, american=True),
        jh.DigitalPut(92, 1, american=True),
        jh.DigitalCall(108, 1, american=True),
    ],
)
@pytest.mark.parametrize("up", [1000, 108])
def test_an_option_that_is_held_is_exercised_in_time_too(held, up):
    worthless = jh.KnockOut(jh.Put(1, 1), up=up)
    run = jh.backtest(jh.Portfolio([held], [1]), worthless, MARKET, rebalances=2, paths=8_000)
    mean, error = run.summary().loc["mean"] / jh.price(held, MARKET)
    assert error < 0.015
    assert abs(mean) < 0.005 + 3 * error


def test_the_steps_of_a_model_are_looked_at_as_well():
    world = jh.World(jh.Bates(0.02, 2, 0.02, 0.3, -0.5, 1, -0.1, 0.1), 0.07)
    run = jh.backtest(NO_HEDGE, PUT, MARKET, world, 1, 500)
    assert np.unique(run.end_time).size > 30


def test_the_paths_on_the_dates_stay_those_of_the_seed():
    run = jh.backtest(NO_HEDGE, PUT, MARKET, rebalances=2, paths=2000)
    paths, kept = jh.simulate(MARKET, steps=2, paths=2000), run.end_time == 1
    assert 0.3 < kept.mean() < 0.9
    np.testing.assert_array_equal(run.end_spot[kept], paths.spot[kept, -1])


@pytest.mark.parametrize(
    ("claim", "market", "dates"),
    [(PUT, MARKET, 100), (jh.Call(100, 1, american=True), replace(MARKET, dividend=0), 2)],
)
def test_a_run_that_is_accurate_enough_looks_at_its_dates_alone(claim, market, dates):
    stored = jh.simulate(market, steps=dates, paths=500)
    drawn, replayed = (jh.backtest(NO_HEDGE, claim, market, None, dates, p) for p in (500, stored))
    np.testing.assert_array_equal(drawn.pnl, replayed.pnl)
