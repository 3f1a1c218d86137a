import pytest

from jhlib.notebook import Differs, Fitted, checks, compare, load_printed, quoted, stated


@pytest.fixture
def printed(tmp_path):
    (tmp_path / "t.csv").write_text("# A table.\nstrike,price\n90,16.70\n100,10.45\n")
    return load_printed(tmp_path / "t.csv")


@pytest.fixture(autouse=True)
def reader(monkeypatch):
    monkeypatch.delenv("JHLIB_STRICT", raising=False)


def test_a_fitted_number_is_no_match_and_must_still_agree(printed):
    tuned = [Fitted("we chose the volatility", [100])]
    found = compare(printed, [16.7, 10.45], fitted=tuned)
    assert found.counts == {"matches": 1, "differs": 0, "differs, cause unknown": 0, "fitted": 1}
    assert "(a) 1 is fitted: we chose the volatility." in repr(found)
    with pytest.raises(AssertionError, match="differs by more"):
        compare(printed, [16.7, 10.5], fitted=tuned)
    with pytest.raises(ValueError, match="no printed number"):
        compare(printed, [16.7, 10.45], fitted=[Fitted("a slip", [110])])


def test_a_reader_gets_a_line_for_each_departure_and_a_true_table(printed, capsys):
    with checks():
        quoted(5.312, "4.88")
        stated(False, "the put hedges better")
        found = compare(printed, [17.0, 11.0], differs=[Differs({100: 10.54}, "a slip", 0.01)])
    assert capsys.readouterr().out.splitlines() == [
        "The text says 4.88; your run gives 5.31.",
        "The text says that the put hedges better; your run does not show it.",
        "The paper prints 16.70; your run gives 17.000, and 1 more has moved.",
    ]
    assert found.counts["moved"] == 2 and "a slip" not in repr(found)


def test_the_build_and_any_code_outside_the_block_still_raise(printed, monkeypatch):
    with checks():
        pass
    with pytest.raises(AssertionError):
        compare(printed, [17.0, 10.45])
    monkeypatch.setenv("JHLIB_STRICT", "1")
    with pytest.raises(AssertionError), checks():
        compare(printed, [17.0, 10.45])
