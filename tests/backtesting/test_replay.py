from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jhlib as jh

MARKET = jh.Market(jh.Merton(0.2, 1, -0.15, 0.1), 100, 0.06, 0.02)
CURVED = replace(
    MARKET, rate=jh.ZeroCurve([0.2, 1], [0.02, 0.08]), dividend=jh.ZeroCurve([0.3, 1], [0.05, 0.01])
)
BATES = jh.Market(jh.Bates(0.04, 2, 0.04, 0.5, -0.6, 0.5, -0.1, 0.07), 100, 0.06, 0.02)
WORLD = jh.World(jh.Merton(0.2, 0.5, -0.1, 0.1), 0.1)
CALL, PUT, FEES = jh.Call(100, 0.5), jh.Put(90, 0.5), jh.Costs(0.002, 0.01)
BOOK = jh.Portfolio([CALL, jh.Put(115, 0.5, True), jh.Put(95, 0.25)], [1, -2, 3], stock=0.4)
TIMES = np.linspace(0, 0.5, 5)


def history(spots=(100, 104, 91, 97, 108)):
    """Markets in which everything changes from one date to the next."""
    return [
        jh.Market(jh.BlackScholes(0.2 + 0.03 * i), spot, 0.03 + 0.02 * i, 0.04 - 0.01 * i)
        for i, spot in enumerate(spots)
    ]


def chains(markets, spread=0.1):
    def chain(market, time):
        table = jh.Quotes.from_market(market, jh.Put([90, 95], 0.5 - time)).table
        middle = table.price + 0.3  # so that the model's price would not pass
        return jh.Quotes(table.assign(bid=middle - spread, ask=middle + spread), market.spot)

    return [*map(chain, markets[:-1], TIMES), None]


@pytest.mark.parametrize(
    ("strategy", "claim", "market", "world"),
    [
        (jh.Delta(), CALL, CURVED, None),
        (jh.Delta(), CALL, BATES, None),
        (jh.LocalRisk(), jh.Straddle(100, 0.8), MARKET, WORLD),
        (jh.MeanVarianceHedge(), CALL, MARKET, WORLD),
        (jh.MinimumVariance([PUT]), BOOK, MARKET, WORLD),
        (jh.MinimumVariance([PUT]), CALL, CURVED, WORLD),
        (jh.JumpRisk(jh.ListedOptions([0.9, 1.1]), every=2), jh.Put(115, 0.5, True), MARKET, WORLD),
        (jh.SemiStatic([PUT]), jh.KnockIn(CALL, down=98, monitoring=2), MARKET, WORLD),
        (jh.VarianceOptimal([PUT]), CALL, CURVED, WORLD),
    ],
)
def test_on_a_simulated_path_it_is_the_back_test(strategy, claim, market, world):
    paths = jh.simulate(market, world, 0.5, 4, 2, seed=3)
    run = jh.backtest(strategy, claim, market, world, 4, paths, horizon=0.5, costs=FEES)
    for row in range(2):
        variances = [None] * 5 if paths.variance is None else paths.variance[row]
        markets = list(map(market.after, TIMES, paths.spot[row], variances))
        found = jh.replay(strategy, claim, markets, TIMES, world, costs=FEES)
        assert (found.pnl, found.costs) == pytest.approx((run.pnl[row], run.costs[row]), abs=1e-7)
        assert found.ledger.index[-1] == pytest.approx(run.end_time[row])


def test_a_local_volatility_counts_its_time_from_the_day_that_it_is_seen():
    def market(spot, time):
        return jh.Market(jh.BlackScholes(lambda s, t: 0.1 + time + t**0.5), spot)

    run = jh.replay(jh.Delta(), CALL, [market(100, 0), market(110, 0.25)] * 2, [0, 0.25, 0.3, 0.4])
    delta = jh.greeks(jh.Call(100, 0.25), market(110, 0.25)).delta
    assert run.ledger["shares"].iloc[1] == pytest.approx(delta, abs=1e-4)


def test_a_changing_market_against_a_plain_loop():
    markets = history()
    bank, shares, discount = jh.price(CALL, markets[0]), 0.0, 1.0
    for market, time in zip(markets[:-1], TIMES, strict=False):
        delta = jh.greeks(jh.Call(100, 0.5 - time), market).delta
        bought = (delta - shares) * market.spot
        bank = (bank - bought - 0.002 * abs(bought)) * np.exp(market.rate / 8)
        shares, discount = delta * np.exp(market.dividend / 8), discount * np.exp(-market.rate / 8)
    run = jh.replay(jh.Delta(), CALL, pd.Series(markets), pd.Series(TIMES), costs=FEES)
    assert run.pnl == pytest.approx(discount * (bank + 0.998 * shares * 108 - 8), abs=1e-10)
    assert run.ledger["costs"].sum() == pytest.approx(run.costs)
    assert run.ledger["pnl"].iloc[0] == pytest.approx(-run.ledger["costs"].iloc[0])


def test_selling_and_buying_the_same_book_makes_nothing_on_any_date():
    run = jh.replay(BOOK, BOOK, history(), TIMES)
    np.testing.assert_allclose(run.ledger["pnl"], 0, atol=1e-10)
    assert run.ledger["put 95 to 0.25"].tolist() == [3, 3, 0, 0, 0]


def test_no_date_sees_a_later_one():
    one, other = history(), [*history()[:3], replace(MARKET, spot=60), replace(CURVED, spot=70)]
    ledgers = [
        jh.replay(
            jh.MinimumVariance([PUT], model=MARKET.model), CALL, days, TIMES, None, chains(days)
        ).ledger
        for days in (one, other)
    ]
    pd.testing.assert_frame_equal(ledgers[0].iloc[:3], ledgers[1].iloc[:3], check_exact=True)
    assert not np.isclose(ledgers[0]["shares"].iloc[3], ledgers[1]["shares"].iloc[3])


def test_options_are_bought_at_the_ask_and_sold_at_the_bid():
    class InAndOut:
        def holdings(self, state):
            return jh.Holdings(0, [[2, 2, 0, 0][state.date]], [PUT])

    markets = history()
    quotes = chains(markets)
    quotes[1] = None  # a day with no trade needs no quote
    run = jh.replay(InAndOut(), CALL, markets, TIMES, quotes=quotes)
    gain = 2 * (np.exp(-0.08 / 8) * quotes[2].table.bid[0] - quotes[0].table.ask[0])
    assert run.pnl - jh.replay(jh.Portfolio(), CALL, markets, TIMES).pnl == pytest.approx(gain)
    assert run.ledger["put 90 to 0.5 bought"].tolist() == [2, 0, -2, 0, 0]
    quotes[2] = replace(quotes[2], table=quotes[2].table[1:])
    with pytest.raises(ValueError, match=r"no quote for the put 90 to 0\.5 at time 0\.25"):
        jh.replay(InAndOut(), CALL, markets, TIMES, quotes=quotes)


def test_a_quoted_book_is_sold_and_bought_back_across_the_spread():
    markets, book = history(), jh.Portfolio([PUT, jh.Put(95, 0.5)], [1, -2])
    quotes = chains(markets)
    run = jh.replay(jh.Portfolio(), book, markets[:2], TIMES[:2], quotes=quotes[:2])
    first, last = quotes[0].table, quotes[1].table
    assert run.premium == pytest.approx(first.bid[0] - 2 * first.ask[1])
    assert run.pnl == pytest.approx(
        run.premium - np.exp(-0.03 / 8) * (last.ask[0] - 2 * last.bid[1])
    )


def test_a_barrier_is_looked_at_on_each_date():
    claim = jh.KnockOut(CALL, down=95, rebate=lambda time: 4 * time)
    run = jh.replay(jh.Portfolio(), claim, history(), TIMES, premium=0)
    assert run.pnl == pytest.approx(-np.exp(-0.08 / 8))
    assert len(run.ledger) == 3


def test_monthly_calls_on_the_index_against_a_separate_calculation():
    sp500, vix = (pytest.importorskip(f"arch.data.{name}").load() for name in ("sp500", "vix"))
    closes = sp500.Close["2014-01-03":]
    spots, vols = closes.to_numpy(), vix.vix.reindex(closes.index).to_numpy() / 100
    pnl = []
    for start in range(0, closes.size - 21, 21):
        days = range(start, start + 22)
        markets = [
            jh.Market(jh.BlackScholes(vols[i]), 100 * spots[i] / spots[start], 0) for i in days
        ]
        pnl.append(jh.replay(jh.Delta(), jh.Call(100, 21 / 252), markets, np.arange(22) / 252).pnl)
    found = len(pnl), pnl[0], np.mean(pnl), np.std(pnl, ddof=1), min(pnl)
    assert found == pytest.approx(
        (59, -0.106905733, 0.357285491, 0.626050992, -2.432140234), abs=1e-8
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"markets": MARKET}, "markets must be a list"),
        ({"markets": history()[:3]}, "each of the 5 times, got 3"),
        ({"markets": [100] * 5}, "jh.Market"),
        ({"times": TIMES + 0.1}, "starts at 0"),
        ({"times": [0, 0.3, 0.2, 0.4, 0.5]}, "got 0.2 after 0.3"),
        ({"times": range(5)}, "must end by the expiry, 0.5, got 4"),
        ({"quotes": [1.0] * 5}, "jh.Quotes or None"),
        ({"worlds": [WORLD]}, "worlds needs an entry"),
        ({"claim": jh.Portfolio([CALL, jh.Put(90, 0.3)], [1, 1])}, "no price at time 0.3"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"strategy": jh.Delta(), "claim": CALL, "markets": history(), "times": TIMES}
    with pytest.raises((TypeError, ValueError), match=message):
        jh.replay(**arguments | changes)
