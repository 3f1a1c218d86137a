import datetime as dt
import io
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import to_excel

import jhlib as jh
from jhlib.quotes import file_formats as files
from jhlib.quotes import numbers_and_dates as cells

# One made-up chain, written in each layout.
FILES = Path(__file__).parent / "files"
GIVEN = {"spot": 101.25, "date": "2025-03-03"}
CHAIN = pd.DataFrame(
    [
        ("call", 80, 18, 21.2, 21.7),
        ("call", 100, 18, 3, 3.1),
        ("put", 100, 18, 1.55, 1.65),
        ("call", 102.5, 18, 1.7, 1.8),
        ("put", 102.5, 18, 2.75, 2.85),
        ("call", 95, 53, 8.1, 8.4),
        ("put", 95, 53, 1.3, 1.4),
        ("call", 105, 53, 2.3, 2.4),
        ("put", 105, 53, 5.4, 5.6),
    ],
    columns=["kind", "strike", "expiry", "bid", "ask"],
)
CHAIN = CHAIN.assign(expiry=CHAIN.expiry / 365, price=(CHAIN.bid + CHAIN.ask) / 2)
PLAIN, CBOE = (FILES / "plain.csv").read_text(), (FILES / "cboe.csv").read_text()


def assert_is_the_chain(quotes, expected=CHAIN):
    table = quotes.table.sort_values(["expiry", "strike", "kind"], ignore_index=True)
    pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False)
    assert (quotes.spot, quotes.date) == (101.25, dt.date(2025, 3, 3))


@pytest.fixture
def read(tmp_path):
    def read(content, **arguments):
        path = tmp_path / "chain.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jh.read_quotes(path, **arguments)

    return read


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("plain.csv", GIVEN),
        ("cboe.csv", {}),
        ("cboe-2020.dat", {}),
        ("yfinance.csv", GIVEN),
        ("yahoo-page.csv", GIVEN),
        ("optionmetrics.csv", {"spot": 101.25}),
    ],
)
def test_every_layout_gives_the_same_chain(name, arguments):
    quotes = jh.read_quotes(FILES / name, **arguments)
    assert_is_the_chain(quotes)
    assert quotes.counts == {"expired": 2, "zero bid": 1}
    assert quotes.american is (True if name == "optionmetrics.csv" else None)


def test_barchart_gives_its_date_by_the_days_to_expiry():
    assert_is_the_chain(jh.read_quotes(FILES / "barchart.csv", spot=101.25), CHAIN[:5])


def test_prices_in_coin():
    with pytest.raises(ValueError, match=r"BTC.*prices_in='coin'"):
        jh.read_quotes(FILES / "deribit.csv")
    quotes = jh.read_quotes(FILES / "deribit.csv", prices_in="coin")
    assert quotes.spot == 50_000
    np.testing.assert_allclose(quotes.table.price, [1275, 1062.5])
    np.testing.assert_allclose(quotes.table.expiry * 365, [4, 25])


def test_prices_alone_and_years():
    quotes = jh.read_quotes(FILES / "prices.csv")
    assert (len(quotes), quotes.spot, quotes.date) == (10, 2025.5, None)
    assert quotes.table.bid.isna().all()
    assert quotes.table.iloc[-1].dropna().tolist() == ["put", 2100, 0.5, 110]


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("Société Générale €\n" + text).encode("cp1252"),
    "another code page": lambda text: ("Котировки\n" + text).encode("cp1251"),
    "decimal commas": european,
    "sep line": lambda text: "sep=;\r\n" + european(text).replace("\n", ";\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "capitals": str.upper,
    "lower case": str.lower,
    "titles and gaps": lambda text: "My chain\n\n,,,\n" + text.replace("\n", "\n\n") + ",,,\n",
    "spaces": lambda text: text.replace(",", " ,\u00a0"),
    "footer": lambda text: text + "Total,1,2,3,4\nDownloaded on a Monday\n",
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(read, save):
    assert_is_the_chain(read(save(PLAIN), **GIVEN))
    assert_is_the_chain(read(save(CBOE)))


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%y", '"%B %d, %Y"', "%Y%m%d", "%d%b%Y"],
)
def test_date_spellings(read, spelling):
    text = re.sub(r"2025-\d\d-\d\d", lambda m: f"{dt.date.fromisoformat(m[0]):{spelling}}", PLAIN)
    assert_is_the_chain(read(text, **GIVEN))


@pytest.mark.parametrize(
    "line",
    [
        "Date: 3 March 2025 at 4:15\u202fpm GMT\u22124",
        '"Date: 3 de marzo de 2025, 4:15\u00a0p.\u00a0m. GMT-4"',
        "Date: 3. März 2025 um 16:15 GMT-5",
        "Date: 3 mars 2025 à 16:15 UTC−5",
        "Date: 2025年3月3日 GMT-5 16:15",
        "Date: March 3, 2025 at 4:15 p.m. EST",
    ],
)
def test_the_cboe_date_in_other_locales(read, line):
    assert_is_the_chain(read(CBOE.replace('"Date: March 3, 2025 at 4:15 PM EST"', line)))


def test_a_date_in_an_unknown_language_is_asked_for(read):
    text = CBOE.replace("March 3, 2025", "3 марта 2025")
    with pytest.raises(ValueError, match="date="):
        read(text)
    assert_is_the_chain(read(text, date=dt.date(2025, 3, 3)))


def test_frames_workbooks_and_lists(tmp_path):
    frame = pd.read_csv(FILES / "plain.csv", parse_dates=["expiry"])
    assert_is_the_chain(jh.read_quotes(frame, **GIVEN))
    assert_is_the_chain(jh.read_quotes(frame.set_index(["kind", "strike"]), **GIVEN))
    assert_is_the_chain(jh.read_quotes(pd.read_csv(io.StringIO(CBOE), skiprows=3), **GIVEN))
    parts = [part for _, part in frame.groupby("kind")]
    assert_is_the_chain(jh.read_quotes(parts, **GIVEN))
    with pd.ExcelWriter(tmp_path / "chain.xlsx") as book:
        pd.DataFrame({"about": ["a cover sheet"]}).to_excel(book)
        for n, part in enumerate(parts):
            part.to_excel(book, sheet_name=f"part {n}", startrow=2, startcol=1)
    assert_is_the_chain(jh.read_quotes(tmp_path / "chain.xlsx", **GIVEN))


def test_its_own_table_reads_back():
    quotes = jh.read_quotes(FILES / "cboe.csv")
    assert_is_the_chain(jh.read_quotes(quotes.table, **GIVEN))


def test_calls_and_puts_side_by_side(read):
    text = "Call Bid,Call Ask,Strike,Put Bid,Put Ask\n3,3.1,100,1.55,1.65"
    table = read(text, expiry="2025-03-21", **GIVEN).table
    pd.testing.assert_frame_equal(table, CHAIN[1:3].reset_index(drop=True), check_dtype=False)


HEAD = "kind,strike,expiry,price\n"


@pytest.mark.parametrize(
    ("text", "message", "settled", "column", "value"),
    [
        (HEAD + "C,100,04/05/2025,5", "dayfirst=", {"dayfirst": True}, "expiry", 62 / 365),
        (HEAD + "C,100,04/05/2025,5", "05 April", {"dayfirst": False}, "expiry", 33 / 365),
        (HEAD + "C,100,30,5", "expiry_unit=", {"expiry_unit": "days"}, "expiry", 30 / 365),
        (HEAD + 'C,100,1,"5,125"', "decimal=", {"decimal": ","}, "price", 5.125),
        ("kind;K;T;price\nC;1.100;1;5", "decimal=", {"decimal": ","}, "strike", 1100),
        ("strike,expiry,price\n100,1,5", "kind=", {"kind": "put"}, "kind", "put"),
        ("kind,strike,price\nC,100,5", "expiry=", {"expiry": 0.5}, "expiry", 0.5),
    ],
)
def test_an_ambiguity_names_the_argument_that_settles_it(
    read, text, message, settled, column, value
):
    with pytest.raises(ValueError, match=message):
        read(text, **GIVEN)
    assert read(text, **GIVEN, **settled).table[column][0] == value


def test_a_missing_spot_or_date_is_asked_for():
    with pytest.raises(ValueError, match=r"spot= \(calls and puts suggest about 101\."):
        jh.read_quotes(FILES / "plain.csv", date="2025-03-03")
    with pytest.raises(ValueError, match="date="):  # the last trade's date will not do
        jh.read_quotes(FILES / "yfinance.csv", spot=101.25)


def test_a_missing_spot_and_date_are_asked_for_together():
    with pytest.raises(ValueError, match=r"date=.*spot="):
        jh.read_quotes(FILES / "yfinance.csv")


@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("Maturity (months)", 0.25),
        ("maturity_months", 0.25),
        ("expiry [weeks]", 21 / 365),
        ("T (in days)", 3 / 365),
        ("T", 3),
    ],
)
def test_a_unit_in_the_name_of_the_expiry(read, name, years):
    quotes = read(f"kind,strike,{name},price\nC,100,3,5", spot=100)
    assert quotes.table.expiry[0] == pytest.approx(years)


def test_an_adjusted_contract_is_set_aside(read):
    text = (FILES / "yahoo-page.csv").read_text()
    quotes = read(text + "XYZ1250321C00100000,,100,1,1,1.1\n", **GIVEN)
    assert_is_the_chain(quotes)
    assert quotes.counts["adjusted contract"] == 1
    with pytest.raises(ValueError, match=r"several underlyings.*XYZL"):
        read(text + "XYZL250321C00100000,,100,1,1,1.1\n", **GIVEN)


def test_several_dates_or_underlyings(read):
    text = (FILES / "optionmetrics.csv").read_text()
    later = text + "100001,2025-03-04,2025-03-21,C,100000,3.2,3.3,A\n"
    with pytest.raises(ValueError, match=r"2 dates.*date="):
        read(later, spot=101.25)
    assert_is_the_chain(quotes := read(later, **GIVEN))
    assert quotes.counts["other date"] == 1
    with pytest.raises(ValueError, match="several underlyings"):
        read(text.replace("100001", "100002", 1), **GIVEN)
    assert_is_the_chain(read(CBOE.replace("XYZ250425", "XYZW250425")))


def test_optionmetrics_strikes_already_divided():
    frame = pd.read_csv(FILES / "optionmetrics.csv")
    assert_is_the_chain(
        jh.read_quotes(frame.assign(strike_price=frame.strike_price / 1000), 101.25)
    )


def test_every_row_is_kept_or_counted(read):
    rows = {
        "C,100,0,1,2": "expired",
        "C,150,0.1,0,0.05": "zero bid",
        "C,100,0.1,3.2,3.1": "crossed",
        "C,50,0.1,40,41": "outside arbitrage bounds",
        "C,90,0.1,101,103": "outside arbitrage bounds",
        "P,55,0.1,56,57": "outside arbitrage bounds",
        "P,-5,0.1,1,2": "impossible contract",
        "P,N/A,0.1,1,2": "missing value",
        "P,95,0.1,1,": "missing price",
        "Source: my broker": "not a quote",
    }
    quotes = read("\n".join(["kind,strike,expiry,bid,ask", *rows, "C,105,0.1,1,2"]), spot=100)
    assert quotes.set_aside.reason.tolist() == list(rows.values())
    assert quotes.set_aside.line.tolist() == list(range(2, 12))
    assert len(quotes) == 1
    assert "3 outside arbitrage bounds" in repr(quotes)


def test_a_spreadsheets_day_count_is_the_date_that_it_shows():
    for day in (dt.datetime(1999, 12, 31), dt.datetime(2025, 3, 21, 16)):
        assert cells.read_dates(f"{to_excel(day):.2f}") == {day.date()}


def test_the_rate_and_the_style_tighten_the_bounds(read):
    text = HEAD + "P,150,1,44\nP,160,1,50\nP,100,1,8"
    assert len(read(text, spot=100)) == 3
    assert len(read(text, spot=100, rate=0.05, dividend=0)) == 2
    assert len(read(text, spot=100, rate=0.05, dividend=0, american=True)) == 1


def test_a_spot_far_from_parity_warns():
    with pytest.warns(UserWarning, match=r"imply a spot near 101\.\d+, but the spot is 96"):
        jh.read_quotes(FILES / "cboe.csv", spot=96)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header row"),
        ("<html>Please log in</html>", "no header row.*Please log in"),
        (HEAD, "no row with a strike"),
        (HEAD + "C,about 100,1,5", "line 2: the strike must be a number, got 'about 100'"),
        (HEAD + "future,100,1,5", "line 2: the kind must be call or put.*'future'"),
        (HEAD + "C,100,2025-02-30,5", "line 2: the expiry must be a date"),
        (HEAD + "C,100,1,5,25", "line 2 has more cells"),
        (HEAD + "C,100,13/05/2025,5\nC,100,05/13/2025,5", "day first in '13/05/2025'"),
        (HEAD + 'C,100,1,"5,5"\nC,90,1,12.5', "both decimal marks"),
        (HEAD + "C,100,2024-01-19,5", "no usable quote.*expired"),
        ("kind,strike,expiry,bid\nC,100,1,5", "both bid and ask"),
        ("bid,ask,strike,bid,ask\n1,2,100,3,4", "two columns are named 'bid'"),
        (b"\xd0\xcf\x11\xe0 and so on", "save it as csv or xlsx"),
        (b"PK\x03\x04 and so on", "no xlsx workbook"),
    ],
)
def test_a_broken_file_says_what_is_wrong(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, **GIVEN)


def test_size_limits(tmp_path, read, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="50,000,001 bytes, and the limit is 50 MB"):
        jh.read_quotes(tmp_path / "huge.csv")
    monkeypatch.setattr(files, "MAX_ROWS", 10)
    with pytest.raises(ValueError, match="the limit is 10"):
        read(PLAIN, **GIVEN)
    with pytest.raises(ValueError, match="12 rows, and the limit is 10"):
        jh.read_quotes(pd.read_csv(FILES / "plain.csv"), **GIVEN)


def test_text_stays_text_in_html():
    quotes = jh.read_quotes(FILES / "cboe.csv")
    noted = jh.Quotes(quotes.table.assign(**{"<i>note": "<b>R&D</b>"}), quotes.spot)
    page = noted._repr_html_()
    assert "&lt;b&gt;R&amp;D" in page
    assert "<b>" not in page and "<i>" not in page


@given(st.integers(0, 10**9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert cells.read_number(text, cells.decimal_mark([text], ";")) == cents / 100


@settings(max_examples=30)
@given(st.integers(0, 11), st.integers(0, 4), st.text("0123456789.,-/: eCP", max_size=12))
@pytest.mark.filterwarnings("ignore:calls and puts imply")
def test_a_mistyped_cell_is_read_counted_or_refused(row, column, text):
    frame = pd.read_csv(FILES / "plain.csv", dtype=str)
    frame.iloc[row, column] = text
    try:
        quotes = jh.read_quotes(frame, **GIVEN)
    except ValueError as error:
        assert "the DataFrame" in str(error)
    else:
        assert len(quotes) + len(quotes.set_aside) == 12


def test_the_brocade_quotes_and_the_printed_tables_load_from_a_zip(tmp_path):
    package = Path(jh.__file__).parent
    with zipfile.ZipFile(tmp_path / "library.zip", "w") as archive:
        for path in [*package.rglob("*.py"), *package.glob("data/**/*")]:
            archive.write(path, path.relative_to(package.parent))
    program = (
        "import sys; sys.path.insert(0, 'library.zip'); import jhlib; "
        "print('library.zip' in jhlib.__file__, len(jhlib.brocade_quotes())); "
        "from jhlib.notebook import load_printed; print(*load_printed('nalholm/table2', 2).columns)"
    )
    shown = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert shown.split() == ["True", "77", "mean", "deviation"]


def test_the_brocade_prices_are_those_of_their_printed_volatilities():
    quotes = jh.brocade_quotes()
    assert quotes.table.groupby("expiry").size().tolist() == [6, 13, 18, 20, 20]
    path = Path(jh.__file__).parent / "data" / "he-kennedy" / "brocade-quotes.csv"
    for row in pd.read_csv(path, comment="#").itertuples():
        option = (jh.Call if row.kind == "call" else jh.Put)(row.strike, row.expiry)
        price = jh.price(option, quotes.market(jh.BlackScholes(row.implied_vol / 100)))
        assert price == pytest.approx(row.price, abs=0.009)
