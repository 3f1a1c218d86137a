"""One made-up chain in the layouts that need a general rule: sides, names, symbols and JSON."""

import datetime as dt
import json
import random
import re

import numpy as np
import pandas as pd
import pytest

import jhlib as jh
from jhlib.quotes import json_records

TODAY, EXPIRES, SPOT = dt.date(2025, 3, 4), dt.date(2025, 4, 11), 61.3
GIVEN = {"spot": SPOT, "date": TODAY, "expiry": EXPIRES}
ROWS = [  # strike, then the call's bid and ask, then the put's
    (55, 6.75, 6.85, 0.31, 0.35),
    (60, 3.05, 3.15, 1.58, 1.64),
    (62.5, 1.78, 1.84, 2.79, 2.87),
    (70, 0.21, 0.25, 8.65, 8.81),
]
QUOTES = sorted(
    (kind, k, bid, ask)
    for k, *prices in ROWS
    for kind, bid, ask in (("call", *prices[:2]), ("put", *prices[2:]))
)


def symbol(kind, strike, root="ABC"):
    return f"{root}250411{kind[0].upper()}{round(1000 * strike):08d}"


def paired(header, form):
    lines = (
        form.format(k=k, cb=cb, ca=ca, pb=pb, pa=pa, c=symbol("c", k), p=symbol("p", k))
        for k, cb, ca, pb, pa in ROWS
    )
    return "\n".join([header, *lines])


def stacked(header, form):
    lines = (form.format(kind=s, k=k, b=b, a=a, symbol=symbol(s, k)) for s, k, b, a in QUOTES)
    return "\n".join([header, *lines])


def rows_of(quotes):
    return sorted(quotes.table[["kind", "strike", "bid", "ask"]].itertuples(False, None))


@pytest.fixture
def read(tmp_path):
    def read(text, **arguments):
        (tmp_path / "chain.txt").write_text(text, encoding="utf-8")
        return jh.read_quotes(tmp_path / "chain.txt", **arguments)

    return read


RECORDS = [
    {
        "details": {"contract_type": kind, "strike_price": k, "ticker": "O:" + symbol(kind, k)},
        "last_quote": {"ask": ask, "bid": bid, "ask_size": 7},
        "last_trade": {"price": 9.99, "timestamp": 1_700_000_000},
        "underlying_asset": {"price": SPOT, "ticker": "ABC"},
    }
    for kind, k, bid, ask in QUOTES
]
FLAT = [dict(zip(("type", "strike", "bid", "ask"), row, strict=True)) for row in QUOTES]
CALL_FIRST, PUT_FIRST = "{cb},{ca},{k},{pb},{pa}", "{pb},{pa},{k},{cb},{ca}"
LAYOUTS = {
    "names repeat": (paired("CALLS,,PUTS\nBID,ASK,STRIKE,BID,ASK", CALL_FIRST), GIVEN),
    "puts on the left": (paired("Bid,Ask,Strike,Bid,Ask", PUT_FIRST), GIVEN),
    "strike first": (paired("Strike,Bid,Ask,Bid,Ask", "{k},{cb},{ca},{pb},{pa}"), GIVEN),
    "a kind on each side": (
        paired("Type,Bid,Ask,Strike,Type,Bid,Ask", "Put,{pb},{pa},{k},Call,{cb},{ca}"),
        GIVEN,
    ),
    "half renamed": (paired("Bid,Ask,Strike,Put Bid,Put Ask", CALL_FIRST), GIVEN),
    "the other half": (paired("Bid,Ask,Strike,bid_call,ask_call", PUT_FIRST), GIVEN),
    "suffix": (paired("bid.c,ask.c,strike,bid.p,ask.p", CALL_FIRST), GIVEN),
    "suffix in brackets": (paired("Bid (Put),Ask (Put),K,Bid (Call),Ask (Call)", PUT_FIRST), GIVEN),
    "run together": (paired("CALLBID,CALLASK,STRIKE,PUTBID,PUTASK", CALL_FIRST), GIVEN),
    "brackets": (
        paired(
            "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [C_LAST], [C_BID], [C_ASK], "
            "[STRIKE], [P_BID], [P_ASK], [P_LAST]",
            "2025-03-04, 61.3, 2025-04-11, 9," + CALL_FIRST + ", 9",
        ),
        {},
    ),
    "a time attached": (
        stacked(
            "quote_date,expiration,strike,option_type,close,bid_size_1545,bid_1545,ask_1545,"
            "underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod",
            "2025-03-04,2025-04-11,{k},{kind},9,10,{b},{a},61.25,61.35,1,2",
        ),
        {},
    ),
    "symbols settle the dates": (
        stacked(
            "underlying_last,code,expiration,quotedate,strike,PX_BID,PX_ASK",
            "61.3,{symbol},11/04/2025,04/03/2025,{k},{b},{a}",
        ),
        {},
    ),
    "days to run settle the date": (
        paired(
            "Stock quote and option quote for ABC on 3/4/25 15:42:10\n\nUNDERLYING\n"
            "LAST,LX,BID,ASK\n61.3,P,61.29,61.31\n\n11 APR 25  (38)  100\n"
            ",,Volume,BID,ASK,Exp,Strike,BID,ASK,Volume,,",
            ",,<empty>,{cb},{ca},11 APR 25,{k},{pb},{pa},4,,",
        ),
        {},
    ),
    "old Cboe": (
        paired(
            "ABC (ABC INDEX),61.3,+0.2,\nMar 04 2025 @ 14:03 ET,\n"
            "Calls,Last Sale,Bid,Ask,Vol,Puts,Last Sale,Bid,Ask,Vol,",
            "25 Apr {k:.2f} (ABC2511D{k}-E),0,{cb},{ca},0,"
            "25 Apr {k:.2f} (ABC2511P{k}-E),0,{pb},{pa},0,",
        ),
        {},
    ),
    "nested JSON": (json.dumps({"status": "OK", "results": RECORDS}), {"date": TODAY}),
    "pasted JSON": (f"```json\n{json.dumps(FLAT)}\n```", GIVEN),
    "two times of day": (
        stacked("type,strike,ask_eod,bid_1545,bid_eod,ask_1545", "{kind},{k},2,{b},1,{a}"),
        GIVEN,
    ),
    "JSON Lines": ("\n".join(map(json.dumps, FLAT)), GIVEN),
    "JSON by side": (
        json.dumps(
            {"price": SPOT, "date": "2025-03-04", "expiration": "2025-04-11"}
            | {
                side + "s": [
                    {"strike": k, "bid": b, "ask": a} for s, k, b, a in QUOTES if s == side
                ]
                for side in ("call", "put")
            }
        ),
        {},
    ),
    "the user's names": (
        stacked("Art,Basis,Geld,Brief,bid", "{kind},{k},{b},{a},1"),
        GIVEN | {"columns": {"kind": "Art", "strike": "Basis", "bid": "geld", "ask": "Brief"}},
    ),
    "the user's names for one side": (
        paired("G,B,Strike,Put Bid,Put Ask", CALL_FIRST),
        GIVEN | {"columns": {"call bid": "G", "call ask": "B"}},
    ),
}


@pytest.mark.parametrize(("text", "arguments"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_rows(read, text, arguments):
    quotes = read(text, **arguments)
    assert rows_of(quotes) == QUOTES
    assert (quotes.spot, quotes.date) == (pytest.approx(SPOT), TODAY)
    assert set(quotes.table.expiry) == {38 / 365}
    assert not quotes.notes and not quotes.stale_spot


def test_bare_sides_hold_prices(read):
    table = read(paired("Strike,Put,Call", "{k},{pb},{cb}"), **GIVEN).table
    assert sorted(table[["kind", "strike", "price"]].itertuples(False, None)) == [
        row[:3] for row in QUOTES
    ]


def test_last_trades_are_never_used_in_silence(read):
    quotes = read(stacked("type,strike,close", "{kind},{k},{b}"), **GIVEN)
    assert "last trades ('close')" in repr(quotes.out_of_the_money())
    text = stacked("type,strike,close,Bid NBBO,Ask NBBO", "{kind},{k},{b},{b},{a}")
    with pytest.raises(ValueError, match=r"'Bid NBBO', 'Ask NBBO'.*columns="):
        read(text, **GIVEN)
    assert rows_of(read(text, **GIVEN, columns={"bid": "Bid NBBO", "ask": "Ask NBBO"})) == QUOTES


def test_twins_keep_their_roots_volumes_and_open_interest(read):
    lines = [f'{symbol("c", 60, root)},3,3.2,"1,204",{n}' for n, root in enumerate(["ABC", "ABCW"])]
    quotes = read("\n".join(["Symbol,Bid,Ask,Volume,Open Int", *lines]), **GIVEN)
    assert quotes.table.iloc[:, 6:].to_dict("list") == {
        "symbol": ["ABC250411C00060000", "ABCW250411C00060000"],
        "root": ["ABC", "ABCW"],
        "volume": [1204, 1204],
        "open_interest": [0, 1],
    }
    assert jh.read_quotes(quotes.table, SPOT).table.expiry.tolist() == [38 / 365] * 2
    assert "volume" not in read(stacked("type,K,price,vol", "{kind},{k},{b},0.25"), **GIVEN).table


def test_nothing_is_dropped_uncounted(read, tmp_path):
    text = (
        paired("Bid,Ask,Strike,Bid,Ask", CALL_FIRST)
        + "\n0.1,0.2,75,,\n####,0.1,80,18.5,18.7\nA note"
    )
    assert read(text, **GIVEN).counts == {"not a quote": 1, "missing price": 2}
    unquoted = {"details": RECORDS[0]["details"]}
    assert read(json.dumps([*RECORDS, unquoted]), date=TODAY).counts == {"missing price": 1}
    with pd.ExcelWriter(tmp_path / "chain.xlsx") as book:
        pd.DataFrame(FLAT).to_excel(book, sheet_name="good")
        pd.DataFrame(FLAT).add_prefix("my ").to_excel(book, sheet_name="odd")
    assert "[odd] has no header" in repr(jh.read_quotes(tmp_path / "chain.xlsx", **GIVEN))


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("Type,Strike,Geld,Brief", None, r"'strike': 'Strike'.*lacks a price.*'Geld'.*columns="),
        ("Type,Strike,Bid,Ask", {"bid": "Geld"}, "lacks the column 'Geld'"),
        ("Type,Strike,Bid,Ask", {"Geld": "bid"}, "a key of columns must be one of"),
        (paired("Bid,Ask,Strike,Put Bid,Put Ask", PUT_FIRST), None, "only one side is named"),
        ("type,K,bid,ask\nC,60,3,4\ntype,K,ask,bid\nP,60,2,1", None, "line 3 is a header unlike"),
        ('{"results": [{"strike": 5', None, "is JSON that cannot be read.*line 1"),
        ('[{"strike": 5, "geld": 1}]', None, "is JSON, and.*lacks a price.*'geld'"),
        ("[" * 30 + "]" * 30, None, "deeper than the limit of 20"),
        ('{"a":' * 100_000, None, "deeper than the limit of 20"),
        (json.dumps([FLAT[0] | {n: 1} for n in range(1001)]), None, "limit is 1,000"),
    ],
    ids=range(10),
)
def test_a_refusal_says_what_was_found_and_what_is_missing(read, text, columns, message):
    with pytest.raises(ValueError, match=message):
        read(text, **GIVEN, columns=columns)


def test_json_has_a_limit_on_its_values(read, monkeypatch):
    monkeypatch.setattr(json_records, "MAX_CELLS", 30)
    with pytest.raises(ValueError, match=r"8 records.*and 30 values"):
        read(json.dumps(RECORDS), **GIVEN)


def test_text_from_a_file_stays_text(read):
    text = stacked("symbol,bid,ask", "<b>$x$</b>|20250411|{k}{kind[0]},{b},{a}")
    quotes = read(text, **GIVEN, rate=0.04)
    page = quotes._repr_html_()
    assert "&lt;b&gt;$x$" in page and "<b>" not in page.lower() and "mathjax_ignore" in page


def mangle(text, rng):
    """One change that leaves each quote as it was, or leaves it out or unreadable."""
    lines, at = text.split("\n"), rng.randrange(text.count("\n") + 1)
    cells = lines[at].split(",")
    cells[rng.randrange(len(cells))] = rng.choice(["", "N/A", "?", "<i>", '"', "=1+", "####"])
    changed = rng.choice(
        [[], [lines[at]] * 2, ["", lines[at]], ["A note", lines[at]], [",".join(cells)]]
    )
    return rng.choice(
        [
            "\n".join([*lines[:at], *changed, *lines[at + 1 :]]),
            "\n".join([*lines[:at], *changed, *lines[at + 1 :]]),
            text[: text.rfind(",", 0, rng.randrange(len(text))) + 1],
            rng.choice([text.upper(), text.lower(), text.replace("\n", "\r\n"), "\ufeff" + text]),
        ]
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_mangled_file_gives_right_rows_or_a_cause(read, name):
    (text, arguments), rng = LAYOUTS[name], random.Random(name)
    causes = r"lacks|no header|line \d|pass |rename|name th|no row|no usable|JSON|no column"
    for _ in range(12):
        mangled = mangle(text, rng)
        try:
            quotes = read(mangled, **arguments)
        except ValueError as error:
            assert re.search(causes, str(error)), mangled
        else:
            if quotes.notes:  # the quotes' columns were lost, and it says so
                continue
            right = {row[:2] for row in QUOTES}
            assert {row[:2] for row in rows_of(quotes)} <= right, mangled
            assert set(rows_of(quotes.where(quotes.table.bid.notna()))) <= set(QUOTES), mangled
            assert set(quotes.table.expiry) == {38 / 365}, mangled


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize("staleness", [-0.03, -0.005, 0, 0.005, 0.03])
def test_a_stale_spot_loses_no_rows(staleness, american, recwarn):
    truth = jh.Market(jh.BlackScholes(0.3), SPOT, 0.04, 0.015)
    terms = np.arange(50.0, 75, 2), [[10 / 365], [0.2], [0.5]], american
    table = jh.Quotes.from_market(truth, jh.Call(*terms), jh.Put(*terms)).table
    table = table.assign(bid=table.price - 0.02, ask=table.price + 0.02).query("bid > 0")
    quotes = jh.read_quotes(
        table, SPOT * (1 + staleness), rate=0.04, dividend=0.015, american=american
    )
    assert len(quotes) == len(table)
    assert quotes.implied_spot == pytest.approx(SPOT, rel=2e-4)
    assert quotes.stale_spot == bool(staleness) == bool(recwarn)
    assert not staleness or f"spot={quotes.implied_spot:.5g}" in str(recwarn[0].message)


def test_a_price_under_the_forwards_bound_is_caught_behind_a_stale_spot(read):
    text = stacked("type,strike,bid,ask", "{kind},{k},{b},{a}") + "\ncall,40,20.5,20.6"
    with pytest.warns(UserWarning, match="imply a spot"):
        quotes = read(text, **GIVEN | {"spot": 60}, rate=0.04, dividend=0.01)
    assert quotes.set_aside.strike.tolist() == [40]
