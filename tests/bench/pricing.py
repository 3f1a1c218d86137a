"""Prices and implied volatilities beside QuantLib and PyFENG, at a measured accuracy."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import QuantLib as ql

import jhlib as jh
from tests.bench.peers import TODAY, as_bates, bates_process, date_in, repriced
from tests.bench.timing import Row, best_times

BATES = jh.Bates(0.04, 1.5, 0.04, 0.3, -0.7, intensity=1, jump_mean=-0.1, jump_std=0.1)
MERTON = jh.Merton(0.15, intensity=1, jump_mean=-0.1, jump_std=0.1)
STRIKES = np.linspace(70, 130, 100)


def _checked(tolerance: float, exact: object, *found: object) -> tuple[float, float]:
    ours, theirs = (float(np.abs(np.subtract(values, exact)).max()) for values in found)
    if not max(ours, theirs) <= tolerance:
        raise SystemExit(f"errors of {ours:.1e} and {theirs:.1e}; the limit is {tolerance:g}")
    return ours, theirs


def _calls(name: str, market: jh.Market, twin: jh.Bates) -> Row:
    model = ql.BatesModel(bates_process(twin, market))

    def quantlib(order: int) -> Callable[[], list[float]]:
        engine, expiry = ql.BatesEngine(model, order), ql.EuropeanExercise(date_in(1))
        calls = [
            ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, k), expiry) for k in STRIKES
        ]
        for call in calls:
            call.setPricingEngine(engine)
        return lambda: [repriced(call) for call in calls]

    def ours() -> object:
        return jh.price(jh.Call(STRIKES, 1), market)

    theirs = quantlib(64)
    errors = _checked(1e-8, quantlib(160)(), ours(), theirs())
    work, peer = f"100 {name} calls, to 1e-8", "QuantLib `BatesEngine`, order 64"
    our_time, their_time = best_times(ours, theirs)
    return Row(work, peer, our_time, their_time, errors)


def _coarsest(ladder: Iterable[partial[float]], exact: float, limit: float) -> partial[float]:
    """The first setting within the limit whose successor is too, so that luck cannot win."""
    misses = ((price, abs(price() - exact)) for price in ladder)
    return next(price for (price, miss), (_, then) in pairwise(misses) if max(miss, then) <= limit)


def _american() -> Row:
    market, put, limit = jh.Market(MERTON), jh.Put(100, 0.25, american=True), 2e-4
    exact = jh.price(put, market, accuracy=1e-8)
    model = ql.BatesModel(bates_process(as_bates(MERTON, 1e-3), market))
    payoff, dates = (
        ql.PlainVanillaPayoff(ql.Option.Put, 100),
        ql.AmericanExercise(TODAY, date_in(0.25)),
    )
    option = ql.VanillaOption(payoff, dates)

    def quantlib(steps: int, nodes: int, variances: int) -> float:
        option.setPricingEngine(ql.FdBatesVanillaEngine(model, steps, nodes, variances))
        return repriced(option)

    def finer(steps_a_node: float) -> Iterator[partial[float]]:
        for nodes in 100 * 1.25 ** np.arange(12):
            yield partial(quantlib, round(steps_a_node * nodes), round(nodes), 3)

    accuracies = 1e-3 / 2.0 ** np.arange(16)
    ours = _coarsest((partial(jh.price, put, market, accuracy=a) for a in accuracies), exact, limit)
    rivals = [_coarsest(finer(ratio), exact, limit) for ratio in (2, 3, 5)]
    our_time, *times = best_times(ours, *rivals)
    theirs = rivals[int(np.argmin(times))]
    grid = " × ".join(map(str, theirs.args))
    work = f"American put, to 2e-4, at `accuracy={ours.keywords['accuracy']:.1e}`"
    peer = f"QuantLib `FdBatesVanillaEngine`, {grid}"
    return Row(work, peer, our_time, min(times), _checked(limit, exact, ours(), theirs()))


def _implied() -> Row:
    import pyfeng

    rng, market = np.random.default_rng(1), jh.Market(jh.BlackScholes(0.2))
    sigma, expiry = rng.uniform(0.1, 0.6, 10_000), rng.uniform(0.1, 2, 10_000)
    # Within two deviations of the forward, where a price settles twelve digits of its volatility.
    strike = market.forward(expiry) * np.exp(rng.uniform(-2, 2, 10_000) * sigma * np.sqrt(expiry))
    prices = pyfeng.Bsm(sigma, intr=market.rate).price(strike, market.spot, expiry)
    peer = pyfeng.Bsm(0.2, intr=market.rate)

    def ours() -> object:
        return jh.implied_vol(prices, jh.Call(strike, expiry), market)

    def theirs() -> object:
        return peer.impvol(prices, strike, market.spot, expiry)

    errors = _checked(1e-12, sigma, ours(), theirs())
    our_time, their_time = best_times(ours, theirs)
    work = "10,000 implied volatilities, to 1e-12"
    return Row(work, "PyFENG `Bsm.impvol`", our_time, their_time, errors)


def rows() -> Iterator[Row]:
    yield _calls("Bates", jh.Market(BATES), BATES)
    yield _calls("Merton", jh.Market(MERTON), as_bates(MERTON, 1e-6))
    yield _american()
    yield _implied()
