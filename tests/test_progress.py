"""The bar is drawn by a thread. These tests wait for what it draws, and time nothing."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jhlib as jh
from jhlib import progress

MARKET = jh.Market(jh.Merton(0.2, 1, -0.1, 0.1))
CALL = jh.Call(100, 1)


class Screen(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Condition()

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def wait_for(self, text):
        with self.written:
            assert self.written.wait_for(lambda: text in self.getvalue(), 60), self.getvalue()


def watch(monkeypatch, delay=0.0):
    monkeypatch.delenv("JHLIB_STATIC", raising=False)
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(progress, "INTERVAL", 0.001)
    monkeypatch.setattr("sys.stderr", screen := Screen())
    return screen


class Waiting:
    """Trades only once the bar shows the date, as a strategy that is building a table would."""

    def __init__(self, screen, name):
        self.screen, self.name = screen, name

    def holdings(self, state):
        with progress.progress("inner", 1):  # a call within the call
            assert progress.outermost.get().total != 1
        self.screen.wait_for(f"{self.name}: {20 * state.date:.1f}%")
        return 0.0


def test_a_back_test_moves_by_date_within_its_first_block(monkeypatch):
    screen = watch(monkeypatch)
    jh.backtest(Waiting(screen, "paths"), CALL, MARKET, rebalances=5, paths=10)
    assert "80.0%" in screen.getvalue()
    assert "inner" not in screen.getvalue()


def test_a_replay_moves_by_date_and_silences_the_calls_within_it(monkeypatch):
    screen = watch(monkeypatch)
    jh.replay(Waiting(screen, "replay"), CALL, [MARKET] * 5, np.linspace(0, 1, 5))
    assert "60.0%" in screen.getvalue()
    assert "inner" not in screen.getvalue()


def test_two_threads_each_show_their_own_call(monkeypatch):
    screen = watch(monkeypatch)

    def other():
        with progress.progress("other", 1):
            screen.wait_for("other: 0.0%")

    with progress.progress("first", 2) as call, ThreadPoolExecutor(1) as pool:
        pool.submit(other).result()
        call.advance(1)  # the other's end has not stopped this one
        screen.wait_for("first: 50.0%")


def test_a_loop_that_is_left_early_frees_the_bar(monkeypatch):
    screen = watch(monkeypatch)
    jh.replay(jh.Delta(), jh.KnockOut(CALL, up=90), [MARKET] * 3, [0, 0.5, 1])
    with progress.progress("next", 1):
        screen.wait_for("next: 0.0%")


def test_a_search_counts_its_trials(monkeypatch):
    screen = watch(monkeypatch)
    with progress.progress("search"):
        for _ in range(3):
            progress.count_trial()
        screen.wait_for("search: 3 trials")


def test_a_sum_that_overshoots_shows_as_complete(monkeypatch):
    screen = watch(monkeypatch)
    with progress.progress("sum", 0.3) as call:
        call.advance(0.31)
        screen.wait_for("sum: 100.0%")
    assert "103" not in screen.getvalue()


QUOTED = jh.Put([80, 90, 100, 110, 120], 0.5)
PRICES = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, 100).cumsum())
LONG_CALLS = [
    ("paths", lambda: jh.simulate(MARKET, steps=3, paths=5)),
    ("paths", lambda: jh.first_passages(jh.KnockOut(CALL, up=120), MARKET, paths=5)),
    ("paths", lambda: jh.simulated_price(CALL, MARKET, 5)),
    ("paths", lambda: jh.backtest(jh.Delta(), CALL, MARKET, None, 2, jh.simulate(MARKET, paths=5))),
    ("expiries", lambda: jh.simulated_price(jh.Call(100, [1, 2]), MARKET, 5)),
    ("prices", lambda: jh.price(jh.Put(100, [0.5, 1], american=True), MARKET)),
    ("dynamic program", lambda: jh.VarianceOptimal().floor(CALL, MARKET, rebalances=2)),
    ("calibrate", lambda: jh.calibrate(jh.Quotes.from_market(MARKET, QUOTED), MARKET, False)),
    ("estimate", lambda: jh.estimate(PRICES, jh.BlackScholes, starts=1)),
]


@pytest.mark.parametrize(("name", "run"), LONG_CALLS)
def test_every_long_call_reports_its_work(monkeypatch, name, run):
    drawn = []
    watch(monkeypatch)
    monkeypatch.setattr(progress, "_draw", lambda name, call: drawn.append((name, call)))
    run()
    call = dict(drawn)[name]
    assert call.done == pytest.approx(call.total) if call.total else call.done > 0


def test_one_solve_has_a_bar_only_on_a_fine_grid(monkeypatch):
    drawn, put = [], jh.Put(100, 0.5, american=True)
    watch(monkeypatch)
    monkeypatch.setattr(progress, "_draw", lambda name, call: drawn.append(name))
    jh.price(put, MARKET)
    assert "solving" not in drawn
    jh.price(put, MARKET, accuracy=1e-6)
    assert "solving" in drawn


def test_a_short_call_and_the_book_show_nothing(monkeypatch):
    screen = watch(monkeypatch, delay=3600)
    jh.simulate(MARKET, paths=5)
    monkeypatch.setattr(progress, "_draw", lambda name, call: screen.write(name))
    monkeypatch.setenv("JHLIB_STATIC", "1")
    jh.simulate(MARKET, paths=5)
    assert not screen.getvalue()


def test_an_error_frees_the_bar_and_stops_the_other_threads(monkeypatch):
    screen = watch(monkeypatch)
    with pytest.raises(ValueError, match="must be finite") as kept:
        jh.replay(type("Bad", (), {"holdings": lambda *_: np.nan})(), CALL, [MARKET] * 2, [0, 1])
    with progress.progress("next", 1) as call:
        screen.wait_for("next: 0.0%")
    assert kept.traceback  # still held, as a notebook holds it
    with pytest.raises(InterruptedError):
        call.advance(1)
