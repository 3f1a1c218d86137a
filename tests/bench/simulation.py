"""Paths and back-tests beside QuantLib and beside the random numbers that they need."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import QuantLib as ql

import jhlib as jh
from jhlib.simulation.blocks import BLOCK_SIZE
from tests.bench.peers import bates_process
from tests.bench.pricing import BATES, MERTON
from tests.bench.timing import Row, best_times

MARKET = jh.Market(MERTON)
STRIKES = (0.8, 0.9, 1.0, 1.1, 1.2)
DATES, PATHS = 52, 2_000_000
STOCK_ONLY = partial(jh.backtest, jh.Delta(), jh.Call(100, 1), MARKET, None, DATES)


def _normal() -> tuple[partial[object], int]:
    """NumPy at its quickest: into an array that already exists and fits in the cache."""
    return partial(np.random.default_rng(1).standard_normal, out=np.empty(BLOCK_SIZE)), BLOCK_SIZE


def _paths() -> Iterator[Row]:
    market, steps, our_paths, their_paths = jh.Market(BATES), 252, 2 * BLOCK_SIZE, 1_000
    process = bates_process(BATES, market)
    uniforms = ql.UniformRandomSequenceGenerator(
        process.factors() * steps, ql.UniformRandomGenerator(1)
    )
    generator = ql.GaussianMultiPathGenerator(
        process, ql.TimeGrid(1, steps), ql.GaussianRandomSequenceGenerator(uniforms), False
    )
    draw, drawn = _normal()
    ours, quantlib, numpy = best_times(
        partial(jh.simulate, market, steps=steps, paths=our_paths, threads=1),
        lambda: [generator.next() for _ in range(their_paths)],
        draw,
    )
    work, ours = "Bates paths, a step", ours / (our_paths * steps)
    peer = "QuantLib `GaussianMultiPathGenerator`"
    yield Row(work, peer, ours, quantlib / (their_paths * steps))
    yield Row(work, "NumPy, two normals", ours, 2 * numpy / drawn)


def _backtests() -> Iterator[Row]:
    fixed = jh.JumpRisk([jh.Call(100 * strike, 1) for strike in STRIKES])
    straddle = jh.Straddle(100, 0.5)
    with_options = partial(jh.backtest, fixed, straddle, MARKET, None, DATES)
    draw, drawn = _normal()
    stock, options = (partial(run, PATHS, threads=1) for run in (STOCK_ONLY, with_options))
    alone, before, hedged, after = best_times(stock, draw, options, draw)
    numpy = min(before, after)
    for name, ours in ("stock only", alone), ("five options", hedged):
        work = f"Back-test, a path and date: {name}"
        yield Row(work, "NumPy, one normal", ours / (PATHS * DATES), numpy / drawn)


def _normals(threads: int) -> None:
    def draw(seed: int) -> None:
        np.random.default_rng(seed).standard_normal(out=np.empty(1_000_000))

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(draw, range(200)))


def _threads() -> Iterator[Row]:
    barrier = jh.KnockOut(jh.Call(100, 1), up=130)
    runs = {
        "Back-test": partial(STOCK_ONLY, PATHS),
        "Bates paths": partial(jh.simulate, jh.Market(BATES), steps=252, paths=8 * BLOCK_SIZE),
        "Simulated barrier price": partial(
            jh.simulated_price, barrier, jh.Market(BATES), paths=32 * BLOCK_SIZE
        ),
        "For comparison, NumPy's normals": _normals,
    }
    for name, run in runs.items():
        two, one = best_times(partial(run, threads=2), partial(run, threads=1))
        yield Row(f"{name}, two threads", "the same, one thread", two, one)


def rows() -> Iterator[Row]:
    yield from _paths()
    yield from _backtests()
    yield from _threads()
