import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jhlib.notebook import (
    Differs,
    Within,
    compare,
    load_printed,
    quoted,
    slider,
    sliders,
    style,
    table,
)
from jhlib.notebook.figures import LOOKS

WIDE = (
    "# A <paper>, Table 1.\n# More.\nK,T,mean,sd\n90,1/12,1.50,.25\n90,1,-2.0,\n100,1,12%,9.1e-5\n"
)
OURS = np.array([[1.504, 0.246], [-2.04, np.nan], [0.1249, 9.14e-5]])


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, keys=1):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return load_printed(tmp_path / "table.csv", keys)

    return write_and_load


@pytest.fixture
def wide(load):
    return load(WIDE, keys=2)


def ours_with(first):
    ours = OURS.copy()
    ours[0, 0] = first
    return ours


@given(st.floats(-1e6, 1e6), st.sampled_from([".0f", ",.2f", ".1%", ".2e"]))
def test_a_number_is_quoted_by_its_own_rounding(value, format):
    value = round(value, 9)
    quoted(value, f"{value:{format}}")


@pytest.mark.parametrize(
    ("value", "text"),
    [(4.886, "4.88"), (4.8, "4.88"), (12, "12%"), (0.3, "−0.3"), (1204, "1,200"), (2e-5, "1e-5")],
)
def test_a_wrong_quote_raises(value, text):
    with pytest.raises(AssertionError, match="the text says"):
        quoted(value, text)


@pytest.mark.parametrize(("value", "text"), [(np.nan, "1"), (1, "nan"), (1, 1.0), (15, "1,5")])
def test_a_quote_needs_a_number_and_its_text(value, text):
    with pytest.raises((TypeError, ValueError)):
        quoted(value, text)


def test_strategies_look_different():
    looks = [look for name, look in LOOKS.items() if name not in ("P", "Q", "reference")]
    assert len({colour for colour, _ in looks}) == len(looks)
    with pytest.raises(ValueError, match="'local risk'"):
        style("LRM")


def test_a_table_escapes_all_text():
    frame = pd.DataFrame({("<a>", "<b>"): ["<c>"]}, index=["<d>"])
    html = table(frame, index="<e>", caption="<f>", note="<g>")._repr_html_()
    assert all(f"&lt;{letter}&gt;" in html for letter in "abcdefg")


def test_a_table_formats_by_column_or_row():
    shown = table(
        {"a": {"x": (1.234, 0.05), "y": 0.5}, "b": {"x": -1e-9}}, {"x": ".2f", "y": ".0%"}
    )
    assert [[str(cell) for cell in line] for line in shown.cells] == [
        ["1.23 (0.05)", "0.00"],
        ["50%", "–"],
    ]
    assert repr(table([{"paths": 10_000, "sd": 0.123456}])).split()[2:] == ["10,000", "0.1235"]
    with pytest.raises(ValueError, match="'price'"):
        table({"price": [1.0]}, {"prise": ".2f"})


def test_a_printed_table_keeps_its_digits(wide):
    assert wide.source == "A <paper>, Table 1."
    assert wide.text[0] == ("1.50", ".25")
    assert wide.rows == [(90, 1 / 12), (90, 1), (100, 1)]
    assert wide.values.loc[(100, 1), "mean"] == 0.12
    assert wide.select([90], ["sd"]).text == ((".25",), ("",))
    assert "1/12" in repr(wide)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nx,1\n", "source"),
        ("# s\na,b\nx,1,2\n", "2 headings"),
        ("# s\na,b\nx,one\n", "'one'"),
        ("# s\na,b\nx,1\nx,2\n", "repeats"),
    ],
)
def test_a_bad_file_is_refused(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


def test_numbers_match_within_their_own_rounding(wide):
    assert compare(wide, OURS).counts == {"matches": 5, "differs": 0, "differs, cause unknown": 0}
    with pytest.raises(AssertionError, match=r"printed 1\.50, ours 1\.506"):
        compare(wide, ours_with(1.506))
    with pytest.raises(ValueError, match="ours at"):
        compare(wide, ours_with(np.nan))


def test_ours_is_aligned_by_label(wide):
    frame = pd.DataFrame(OURS, wide.values.index, ["mean", "sd"])
    assert compare(wide, frame.iloc[::-1, ::-1]) == compare(wide, OURS)
    assert compare(wide, {"sd": OURS[:, 1], "mean": OURS[:, 0]}) == compare(wide, OURS)
    with pytest.raises(ValueError, match="shape"):
        compare(wide, OURS.T)


def test_noise_and_stated_tolerances_widen_a_match(wide):
    errors = np.full((3, 2), 0.01)
    assert "4 standard errors" in repr(compare(wide, ours_with(1.544), errors=errors))
    with pytest.raises(AssertionError):
        compare(wide, ours_with(1.546), errors=errors)
    loose = [Within("2%", "rounded inputs", [(..., ..., "mean")])]
    assert "rounded inputs" in repr(compare(wide, ours_with(1.534), tolerances=loose))
    assert "5 of 5 match.\n3 are within" in repr(compare(wide, OURS, tolerances=loose))
    with pytest.raises(AssertionError):
        compare(wide, ours_with(1.536), tolerances=loose)


@pytest.mark.parametrize(
    ("cause", "verdict"), [("typo", "differs"), (None, "differs, cause unknown")]
)
def test_a_difference_must_stay_different_and_pinned(wide, cause, verdict):
    def judged(value, within):
        differs = [Differs({(90, 1 / 12, "mean"): 1.6}, cause, within)]
        return compare(wide, ours_with(value), differs=differs)

    first = judged(1.605, 0.01).verdicts[0]
    assert (first.verdict, first.pinned, first.tolerance) == (verdict, 1.6, 0.01)
    with pytest.raises(AssertionError, match="from its pin"):
        judged(1.62, "1%")
    with pytest.raises(AssertionError, match="but matches"):
        judged(1.5, 0.2)
    with pytest.raises(ValueError, match="needs within"):
        judged(1.6, None)


@pytest.mark.parametrize("pins", [{(95, 1, "mean"): 1.0}, {90: 1.0}])
def test_a_pin_must_name_its_cells(wide, pins):
    with pytest.raises(ValueError, match=r"no printed number|exactly one pin"):
        compare(wide, OURS, differs=[Differs(pins, "typo", 0.1)])


def test_a_comparison_folds_and_carries_its_verdicts(wide):
    bundle, metadata = compare(wide, OURS, across="T")._repr_mimebundle_()
    assert bundle["text/html"].count("<tr>") == 4
    assert "&lt;paper&gt;" in bundle["text/html"]
    assert len(json.loads(json.dumps(metadata["jhlib_comparison"]))["verdicts"]) == 5


def draw_line(slope):
    figure, ax = plt.subplots(figsize=(2, 1))
    ax.plot([0, slope])
    return figure


@pytest.fixture
def shown(monkeypatch):
    outputs = []
    monkeypatch.setattr(sliders, "display", lambda output, **_: outputs.append(output))
    return outputs


def test_a_live_slider_redraws(shown, monkeypatch):
    monkeypatch.delenv("JHLIB_STATIC", raising=False)
    plt.close("all")  # other tests in this process may have left figures
    slider(draw_line, "Slope", [1, -1])
    control, picture = shown[0].children
    before = bytes(picture.value)
    control.value = 1
    assert bytes(picture.value) != before
    assert not plt.get_fignums()


def test_a_built_slider_holds_every_frame(shown, monkeypatch):
    monkeypatch.setenv("JHLIB_STATIC", "1")
    slider(draw_line, "<Slope>", [0.1, 0.1 + 0.2, -1], start=0.3)
    html = shown[0]["text/html"]
    assert len(set(re.findall(r'src="(data:[^"]+)"', html))) == 3
    assert "<output>0.3</output>" in html
    assert "<Slope>" not in html


def test_a_slider_refuses_bad_input():
    with pytest.raises(TypeError, match="matplotlib figure"):
        slider(lambda value: None, "x", [1, 2])
    with pytest.raises(ValueError, match="start must be one of 1, 2"):
        slider(draw_line, "x", [1, 2], start=3)
    with pytest.raises(ValueError, match="from 2 to 60"):
        slider(draw_line, "x", range(1000))


def test_frames_share_a_layout_only_where_it_changes_no_pixel():
    def draw(top):
        figure, ax = plt.subplots(layout="constrained")
        ax.set(ylim=(0, max(top, 1)), ylabel="Height", title=f"Top {top}")
        return figure

    layouts = {}
    for top in (0.5, 0.7, 123_456):
        shared, alone = (sliders._frame(draw, top, kept) for kept in (layouts, {}))
        assert shared.tobytes() == alone.tobytes()
    assert len(layouts) == 2
