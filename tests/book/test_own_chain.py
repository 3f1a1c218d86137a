"""Chapter 11's cells, run on made-up chains that are nothing like Brocade's."""

import datetime as dt
import re
from pathlib import Path

import jupytext
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jhlib as jh

CHAPTER = Path(__file__).parents[2] / "book" / "11-your-own-chain.md"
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
    """The chapter's variables after a run in which the lines that set `settings` are changed."""
    cells = [cell.source for cell in jupytext.read(CHAPTER).cells if cell.cell_type == "code"]
    code = "\n".join(cells)
    for name in settings:
        code, found = re.subn(rf"(?m)^{name} = .*$", f"{name} = settings[{name!r}]", code)
        assert found == 1, name
    variables = {"settings": settings}
    with mpl.rc_context(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(plt, "show", lambda: plt.close("all"))
        exec(compile(code, CHAPTER.name, "exec"), variables)
    return variables


def test_an_index_with_dividends_in_the_cboe_layout(tmp_path):
    truth = jh.Market(jh.Merton(0.12, 0.6, -0.15, 0.12), 5012.5, rate=0.04, dividend=0.017)
    days = [4, 32, 95, 186, 655]
    chain = made_up_chain(truth, np.arange(3000.0, 6500, 50), days, tick=0.1, american=False)
    save_as_cboe(chain, truth.spot, tmp_path / "xyz_quotedata.csv")

    run = run_chapter(PATH=tmp_path / "xyz_quotedata.csv", AMERICAN=False, PATHS=4000)

    assert len(run["chain"]) > 500
    assert run["dividend"] == pytest.approx(truth.dividend, abs=1e-3)
    assert run["premium"] == pytest.approx(jh.price(run["claim"], truth), rel=0.01)
    assert run["horizon"] == 95 / 365
    assert {option.strike for option in run["options"]} <= set(chain.strike)
    hedged, delta = run["pnl"]["listed options"], run["pnl"]["daily delta"]
    assert hedged.std() < delta.std() / 3
    # The regression integrates the risk that the back-test samples.
    spread, error = jh.summary(hedged).loc["standard deviation"]
    assert abs(spread - run["risk"] / run["premium"]) < 4 * error


def test_a_single_week_with_no_jumps_in_it(tmp_path):
    truth = jh.Market(jh.BlackScholes(0.25), 50, rate=0.04)
    chain = made_up_chain(truth, np.arange(40.0, 60, 0.5), [4], tick=0.01, american=True)
    save_as_cboe(chain, truth.spot, tmp_path / "xyz_quotedata.csv")

    run = run_chapter(PATH=tmp_path / "xyz_quotedata.csv", PATHS=4000)

    assert run["premium"] == pytest.approx(jh.price(run["claim"], truth), rel=0.02)


def test_spreads_too_wide_for_any_option_to_pay(tmp_path):
    truth = jh.Market(jh.Merton(0.3, 0.5, -0.2, 0.2), 50, rate=0.04)
    table = jh.Quotes.from_market(truth, jh.Put([42, 44, 46, 48, 50], 0.25)).table
    table.assign(bid=0.52 * table.price, ask=1.48 * table.price, spot=50).to_csv(tmp_path / "x.csv")

    claim = jh.Call(20, 0.25)  # nearly a share, so an option has little to add
    run = run_chapter(PATH=tmp_path / "x.csv", AMERICAN=False, PATHS=4000, claim=claim)

    assert run["options"] == []


def test_a_cheap_stock_with_one_thin_expiry_in_the_yfinance_layout(tmp_path):
    truth = jh.Market(jh.Kou(0.6, 2, 0.4, 6, 4), 2.37, rate=0.04)
    chain = made_up_chain(truth, np.arange(1, 5, 0.5), [74], tick=0.01, american=True)
    save_as_yfinance(chain, tmp_path / "xyz.csv")

    missing = {"spot": truth.spot, "date": TODAY}
    run = run_chapter(PATH=tmp_path / "xyz.csv", MISSING=missing, PATHS=4000)

    assert len(run["quotes"]) < 8
    assert run["premium"] == pytest.approx(jh.price(run["claim"], truth), rel=0.05)
    assert run["pnl"]["listed options"].std() < run["pnl"]["daily delta"].std()
