"""Prices and implied volatilities beside QuantLib and PyFENG, at a measured accuracy."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, pairwise, product
from typing import Any

import numpy as np
import QuantLib as ql

import jhlib as jh
from tests.bench.peers import TODAY, as_bates, bates_process, date_in, repriced
from tests.bench.timing import Row, best_times

BATES = jh.Bates(0.04, 1.5, 0.04, 0.3, -0.7, intensity=1, jump_mean=-0.1, jump_std=0.1)
MERTON = jh.Merton(0.15, intensity=1, jump_mean=-0.1, jump_std=0.1)
CLOCK = {"sigma": 0.12, "nu": 0.2, "theta": -0.14}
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


def _coarsest(ladder: Iterable[partial[Any]], exact: Any, limit: float) -> list[partial[Any]]:
    """The first setting, if any, within the limit whose successor is too, so luck cannot win."""
    misses = ((price, np.abs(price() - exact).max()) for price in ladder)
    good = (price for (price, miss), (_, then) in pairwise(misses) if np.max([miss, then]) <= limit)
    return list(islice(good, 1))


def _variance_gamma() -> Row:
    import pyfeng

    market, limit = jh.Market(jh.VarianceGamma(**CLOCK)), 1e-8

    def prices(model: Any, **settings: object) -> object:
        vars(model).update(settings, _fft_cache={})  # or it would remember its transform
        return model.price(STRIKES, market.spot, 1)

    def ours() -> object:
        return jh.price(jh.Call(STRIKES, 1), market)

    cosines, fft, quadrature = (
        partial(prices, kind(**CLOCK, intr=market.rate))
        for kind in (pyfeng.VarGammaCos, pyfeng.VarGammaFft, pyfeng.VarGammaQuad)
    )
    exact = cosines(n_cos=2**14, L=30, pricing_formula="lefloch")
    sizes = np.rint(16 * 1.1 ** np.arange(40)).astype(int).tolist()
    ladders = [[partial(quadrature, n_quad=n) for n in sizes if n < 300]]
    for reach in (100, 200, 400, 800, 1600):
        ladders.append([partial(fft, n_x=2**n, x_lim=reach) for n in range(8, 17)])
    for width, formula in product(range(6, 15), ("fang-oosterlee", "lefloch")):
        ladders.append([partial(cosines, n_cos=n, L=width, pricing_formula=formula) for n in sizes])
    rivals = [rival for ladder in ladders for rival in _coarsest(ladder, exact, limit)]
    our_time, *times = best_times(ours, *rivals)
    theirs = rivals[int(np.argmin(times))]
    settings = ", ".join(map(str, theirs.keywords.values()))
    peer = f"PyFENG `{type(theirs.args[0]).__name__}`: {settings}"
    errors = _checked(limit, exact, ours(), theirs())
    return Row("100 variance-gamma calls, to 1e-8", peer, our_time, min(times), errors)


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
    ladder = (partial(jh.price, put, market, accuracy=accuracy) for accuracy in accuracies)
    (ours,) = _coarsest(ladder, exact, limit)
    rivals = [_coarsest(finer(ratio), exact, limit)[0] for ratio in (2, 3, 5)]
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
    yield _variance_gamma()
    yield _american()
    yield _implied()
