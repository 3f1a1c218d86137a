"""Chapter 11's cells, run on made-up chains that are nothing like Brocade's."""

import datetime as dt
from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jhlib as jh
from tests.book.pages import ROOT, parameter_cells, read

CHAPTER = ROOT / "book" / "11-your-own-chain.md"
TODAY = dt.date(2025, 3, 3)


def made_up_chain(market, strikes, days, tick, american):
    """Bids and asks on a grid of ticks around the market's prices; far strikes have no bid."""
    rng, parts = np.random.default_rng(1), []
    for day in days:
        for side, option in (("C", jh.Call), ("P", jh.Put)):
            value = jh.price(option(strikes, day / 365, american), market)
            half = (tick / 2 + 0.01 * value) * rng.uniform(0.5, 1.5, (2, len(strikes)))
            expires = TODAY + dt.timedelta(day)
            columns = {
                "symbol": [f"XYZ{expires:%y%m%d}{side}{round(1000 * k):08d}" for k in strikes],
                "bid": (tick * np.floor((value - half[0]) / tick)).clip(0).round(2),
                "ask": (tick * np.ceil((value + half[1]) / tick)).round(2),
            }
            parts.append(pd.DataFrame(columns).assign(side=side, strike=strikes, expires=expires))
    return pd.concat(parts)


def save_as_cboe(chain, spot, path):
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        "",
        f"XYZ Index,Last: {spot},Change:  -0.4",
        f'"Date: {TODAY:%B %d, %Y} at 4:15 PM EST",Bid: {spot},Ask: {spot},Size: 1*1,Volume: 0',
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    for (expires, strike), pair in chain.groupby(["expires", "strike"]):
        call, put = (f"{row.symbol},0,0,{row.bid},{row.ask},0,0,0,0,0" for row in pair.itertuples())
        lines.append(f"{expires:%a %b %d %Y},{call},{strike:.2f},{put}")
    path.write_text("\n".join(lines))


def save_as_yfinance(chain, path):
    chain = chain.rename(columns={"symbol": "contractSymbol"}).assign(lastPrice=chain.ask)
    chain[["contractSymbol", "strike", "lastPrice", "bid", "ask"]].to_csv(path)


def run_chapter(**settings):
    """The chapter's variables after a run in which only its parameters are changed."""
    notebook = read(CHAPTER)
    [parameters] = parameter_cells(notebook)
    settings = {"rate": 0.04, "most_strikes": 12, "starts": 1, "paths": 40_000} | settings
    variables = {"display": repr}
    with mpl.rc_context(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(plt, "show", lambda: plt.close("all"))
        patch.setenv("JHLIB_STRICT", "1")  # so a check that is Brocade's alone would raise
        for cell in notebook.cells:
            if cell.cell_type == "code":
                exec(compile(cell.source, CHAPTER.name, "exec"), variables)
            if cell is parameters:
                assert settings.keys() <= variables.keys()
                variables |= settings
    return variables


INDEX = jh.Market(jh.Merton(0.12, 0.6, -0.15, 0.12), 5012.5, rate=0.04, dividend=0.017)
INDEX_BOOK = [("put", 4800, "2025-09-05", -30), ("call", 5200, 186, -20), ("call", 5500, 95, 10)]
STRIKES, STALE = "The strikes cannot determine the jumps", "The spot is stale"


def test_an_index_with_dividends_and_a_stale_spot_in_the_cboe_layout(tmp_path):
    days = [4, 32, 95, 186, 655]
    chain = made_up_chain(INDEX, np.arange(3000.0, 6500, 50), days, tick=0.1, american=False)
    save_as_cboe(chain, round(1.01 * INDEX.spot), tmp_path / "xyz.csv")

    settings = {"american": False, "positions": INDEX_BOOK, "shares": 300}
    with pytest.warns(UserWarning, match="imply a spot"):
        run = run_chapter(file=tmp_path / "xyz.csv", **settings)

    book, hedge, order = run["book"], run["hedge"], run["order"]
    assert [leg.expiry for leg in book.contracts] == [186 / 365, 186 / 365, 95 / 365]
    assert run["chosen"] == "Merton"
    assert run["spot"] == pytest.approx(INDEX.spot, rel=1e-3)
    assert run["market"].forward(0.5) == pytest.approx(INDEX.forward(0.5), rel=1e-3)
    assert STALE in run["doubts"] and not {STRIKES, "The fit is poor"} & run["doubts"].keys()

    # The order is in whole contracts, at the file's own bids and asks.
    expires = TODAY + dt.timedelta(95)
    in_file = chain[chain.expires == expires].set_index(["side", "strike"])
    bill = hedge.stock * run["spot"] + 0.0005 * abs(hedge.stock) * run["spot"]
    for option, units in hedge.legs:
        quote = in_file.loc[type(option).__name__[0], option.strike]
        bill += units * (quote.ask if units > 0 else quote.bid)
    assert hedge.contracts and not (hedge.quantities % 100).any()
    assert order.pay["total"] == pytest.approx(bill)

    # The library's back-test, in the true market and with no merging, finds the same risks.
    sold = jh.Portfolio(book.contracts, -book.quantities, -book.stock)
    world, stated = jh.World(INDEX.model, 0.09), run["tried"]["our fit"]
    for held, (risk, error) in zip([run["shares_alone"], hedge], stated, strict=True):
        pnl = jh.backtest(held, sold, INDEX, world, 1, 100_000, horizon=30 / 365).pnl
        assert abs(np.sqrt(np.mean(pnl**2)) - risk) < 5 * error
    assert stated[1][0] < stated[0][0] / 3


def test_strikes_near_the_money_get_a_warning_and_no_wild_order(tmp_path):
    truth = replace(INDEX, model=jh.Bates(0.02, 3, 0.04, 0.6, -0.7, 0.2, -0.2, 0.1))
    chain = made_up_chain(truth, np.arange(4875.0, 5175, 25), [32, 95, 186], 0.1, american=False)
    save_as_cboe(chain, truth.spot, tmp_path / "xyz.csv")

    run = run_chapter(file=tmp_path / "xyz.csv", american=False, positions=INDEX_BOOK)

    assert run["chosen"] == "Bates"
    assert {STRIKES, "The book lies beyond the quotes"} <= run["doubts"].keys()
    assert STALE not in run["doubts"]
    assert 0 < np.abs(run["hedge"].quantities).sum() <= 2 * np.abs(run["book"].quantities).sum()


def test_a_single_week_with_no_jumps_in_it(tmp_path):
    truth = jh.Market(jh.BlackScholes(0.25), 50, rate=0.04)
    chain = made_up_chain(truth, np.arange(40.0, 60, 0.5), [4], tick=0.01, american=True)
    save_as_cboe(chain, truth.spot, tmp_path / "xyz.csv")

    run = run_chapter(file=tmp_path / "xyz.csv", positions=[("put", 50, 8, -20)])

    assert run["horizon"] == 4 / 365 and STRIKES in run["doubts"]
    assert run["book"].price(run["market"]) == pytest.approx(run["book"].price(truth), rel=0.02)


def test_a_jagged_smile_is_a_poor_fit_and_symbols_stay_text(tmp_path):
    strikes = np.arange(40.0, 51)
    markets = [jh.Market(jh.BlackScholes(0.4 + 0.04 * (-1) ** k), 50, 0.04) for k in strikes]
    price = np.array([jh.price(jh.Put(k, 0.25), m) for k, m in zip(strikes, markets, strict=True)])
    columns = {"symbol": [f"<b>$x$|20250602|{k:.2f}P" for k in strikes], "date": TODAY, "spot": 50}
    columns |= {"bid": 0.99 * price, "ask": 1.01 * price}
    pd.DataFrame(columns).to_csv(tmp_path / "x.csv", index=False)

    run = run_chapter(file=tmp_path / "x.csv", american=False, positions=[("put", 48, 180, -20)])

    assert {"The fit is poor", "The forwards are in doubt"} <= run["doubts"].keys()
    shown = run["ticket"]._repr_html_()
    assert "&lt;b&gt;$x$" in shown and "<b>$x$" not in shown and "mathjax_ignore" in shown


def test_spreads_too_wide_for_any_option_to_pay(tmp_path):
    truth = jh.Market(jh.Merton(0.3, 0.5, -0.2, 0.2), 50, rate=0.04)
    table = jh.Quotes.from_market(truth, jh.Put([42, 44, 46, 48, 50], 0.25)).table
    table.assign(bid=0.52 * table.price, ask=1.48 * table.price, spot=50).to_csv(tmp_path / "x.csv")

    positions = [("call", 20, 91, -10)]  # nearly shares, so an option has little to add
    run = run_chapter(file=tmp_path / "x.csv", american=False, positions=positions)

    assert run["hedge"].contracts == ()
    assert run["hedge"].stock == pytest.approx(1000, rel=0.01)


def test_a_cheap_stock_with_one_thin_expiry_in_the_yfinance_layout(tmp_path):
    truth = jh.Market(jh.Kou(0.6, 2, 0.4, 6, 4), 2.37, rate=0.04)
    chain = made_up_chain(truth, np.arange(1, 5, 0.5), [74], tick=0.01, american=True)
    save_as_yfinance(chain, tmp_path / "xyz.csv")

    details, positions = {"spot": truth.spot, "date": TODAY}, [("put", 2.25, 148, -100)]
    run = run_chapter(file=tmp_path / "xyz.csv", details=details, positions=positions)

    assert len(run["quotes"]) < 8 and list(run["fits"]) == ["Merton"]
    assert run["book"].price(run["market"]) == pytest.approx(run["book"].price(truth), rel=0.05)
    (alone, _), (with_options, _) = run["tried"]["our fit"]
    assert with_options < alone / 2
