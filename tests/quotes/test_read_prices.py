import json

import numpy as np
import pandas as pd
import pytest

import jhlib as jh

DAYS = pd.bdate_range("2025-03-10", periods=8)
CLOSES = [1012.5, 1003.25, 998.1, 1020.75, 1019.0, 1031.4, 1025.3, 1027.85]


def lines(header, form, order=1, closes=CLOSES):
    rows = [form.format(d=day, c=close) for day, close in zip(DAYS, closes, strict=True)]
    return "\n".join([header, *rows[::order]])


PLAIN = lines("Date,Close", "{d:%Y-%m-%d},{c}")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **arguments):
        (tmp_path / "prices.csv").write_text(text, encoding=encoding)
        return jh.read_prices(tmp_path / "prices.csv", **arguments)

    return read


FILES = {
    "Yahoo": lines("Date,Open,High,Low,Close,Adj Close,Volume", "{d:%Y-%m-%d},1,2,3,4,{c},100"),
    "Yahoo's page": lines("Date\tOpen\tClose*\tAdj Close**", "{d:%b %d, %Y}\t1\t2\t{c:,}", -1)
    + "\nMar 10, 2025\t0.25 Dividend\n*Close price adjusted for splits.",
    "yfinance": lines("Price,Close,High\nTicker,XYZ,XYZ\nDate,,", "{d} -04:00,{c},1"),
    "Stooq": lines("Data,Otwarcie,Zamkniecie,Wolumen", "{d:%Y-%m-%d},1,{c},5"),
    "Stooq in bulk": lines(
        "<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "XYZ.US,{d:%Y%m%d},000000,1,{c}"
    ),
    "FRED": lines("observation_date,SP500", "{d:%Y-%m-%d},{c}"),
    "Nasdaq": lines("Date,Close/Last,Volume,Open", "{d:%m/%d/%Y},${c},10,$1", -1),
    "spreadsheet": lines("Meine Kurse\n\nDatum;Schlusskurs", "{d:%d/%m/%Y};{c}").replace(".", ","),
    "pandas": lines(",close", "{d:%Y-%m-%d},{c}"),
    "JSON": json.dumps([{"date": f"{d}", "close": c} for d, c in zip(DAYS, CLOSES, strict=True)]),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.filterwarnings("error")
def test_every_layout_gives_the_same_series(read, name):
    for encoding in ("utf-8", "utf-16"):
        prices = read(FILES[name], encoding)
        assert prices.tolist() == CLOSES and list(prices.index) == list(DAYS)
    assert prices.attrs["adjusted"] == name.startswith("Yahoo") and prices.attrs["gaps"] == 0
    assert ("adjusted closes" in prices.attrs["notes"][0]) == name.startswith("Yahoo")


def test_frames_workbooks_and_the_users_names(read, tmp_path):
    frame = pd.DataFrame({"Close": CLOSES}, DAYS)
    frame.to_excel(tmp_path / "prices.xlsx", startrow=2)
    for source in (frame, tmp_path / "prices.xlsx"):
        assert jh.read_prices(source).tolist() == CLOSES
    text = lines("Tag,ABC,XYZ,Adj Close", "{d:%Y-%m-%d},1,{c},2")
    prices = read(text, columns={"date": "Tag", "close": "XYZ"})
    assert prices.tolist() == CLOSES and prices.name == "XYZ" and not prices.attrs["adjusted"]


def test_gaps_are_counted(read):
    with pytest.warns(UserWarning, match="long gap.*2025-04-30"):
        prices = read(PLAIN + "\n2025-03-20,.\n2025-03-21,null\n2025-04-30,1030")
    assert len(prices) == 9 and prices.attrs["gaps"] == 3
    assert "2 dates have no price, and there are 1 long gaps." in prices.attrs["notes"]


@pytest.mark.parametrize(
    ("more", "message"),
    [("2025-03-10,1012.5", "Repeated.*2025-03-10"), ("2025-03-20,0", "zero.*2025-03-20")],
)
def test_rows_left_out_are_named(read, more, message):
    with pytest.warns(UserWarning, match=message):
        assert read(f"{PLAIN}\n{more}").tolist() == CLOSES


@pytest.mark.parametrize("ratio", [1 / 2, 1 / 7, 2 / 3, 10])
def test_a_split_is_named_and_a_crash_is_not(read, ratio, recwarn):
    def moved(by):
        return lines("Date,Close", "{d:%Y-%m-%d},{c}", 1, CLOSES * np.repeat([1, by], 4))

    read(moved(0.795))
    assert not recwarn
    with pytest.warns(UserWarning, match="split.*2025-03-14"):
        read(moved(ratio))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "\n2025-03-11,7", "different closes for 2025-03-11"),
        (PLAIN + "\n2025-03-32,7", "line 10: the date"),
        (PLAIN + "\n2025-03-20,about 7", "line 10: the close must be a number"),
        (PLAIN + "\n2025-03-20,1,027.5", "line 10 has more cells"),
        ("Date,Close\n01/02/2025,5\n01/03/2025,6", "dayfirst="),
        ("Date,ABC,XYZ\n2025-03-10,1,2", r"lacks a closing price.*'XYZ'.*columns=\{'close'"),
        ("Date,Volume\n2025-03-10,1", "lacks a closing price"),
        ("Price,Close,Close\nTicker,A,B\n2025-03-10,1,2", "several columns"),
        ("Date,Close\n2025-03-10,1", "two are the least"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_read_says_why(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
