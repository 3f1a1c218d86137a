"""Weighted outcomes of the stock over one trading period."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jhlib.backtesting.strategy import State
from jhlib.checks import Array
from jhlib.contracts import DigitalPut, Put
from jhlib.market import Market, World
from jhlib.models.base import Model
from jhlib.pricing.methods import price
from jhlib.simulation.paths import simulate

VOLATILITY_STEP = 0.05  # spots whose volatilities are this close, in logs, share their outcomes
DRAWS = 100_000
PER_CELL = 8


@dataclass(frozen=True)
class Outcomes:
    """Arrays of outcomes by paths. `volatility` is that of the diffusion at the start."""

    spot: Array
    variance: Array | None
    weights: Array
    volatility: Array


def _cell_edges(model: Model, volatility: float, length: float, cells: int) -> Array:
    """Edges in the log return: close across the diffusion, and reaching out to the jumps."""
    sizes, _, rates = model.jump_nodes()
    felt = (sizes > 0) & (rates * length * np.maximum(sizes, 1) ** 2 > 1e-9)
    logs = np.log(sizes[felt])
    width = max(volatility * math.sqrt(length), 1e-4)
    reach = 7 * math.sqrt(width**2 + length * rates[felt] @ logs**2)
    ends = np.clip([logs.min(initial=0) - reach, logs.max(initial=0) + reach], -8, 8)
    low, high = np.arcsinh(ends / (2 * width))
    return 2 * width * np.sinh(np.linspace(low, high, cells - 1))


def _integrated(model: Model, volatility: float, length: float, count: int) -> Array:
    """Rows of S / E[S] and of weights: the mean and the probability of each cell."""
    edges = np.exp(_cell_edges(model, volatility, length, count))
    unit = Market(model, spot=1.0, rate=0.0)
    below = price(DigitalPut(edges, length), unit)
    mean_below = edges * below - price(Put(edges, length), unit)
    weights, means = (np.diff(sums, prepend=0, append=1) for sums in (below, mean_below))
    weights[weights < 1e-11] = 0  # rounding error
    returns = np.divide(means, weights, out=np.ones(count), where=weights > 0)
    return np.stack([returns.clip(np.append(0, edges), np.append(edges, np.inf)), weights])


def _sampled(model: Model, volatility: float, length: float, count: int) -> Array:
    """Rows of S / E[S], weights and variances: draws thinned so that the rare ones are kept."""
    start = model.after(0, volatility**2)
    paths = simulate(Market(start, 1.0), World(start, 0.0), length, 1, DRAWS, seed=0, threads=1)
    assert paths.variance is not None
    order = np.argsort(paths.spot[:, -1])
    returns, variances = paths.spot[order, -1], paths.variance[order, -1]
    cuts = np.searchsorted(returns, np.exp(_cell_edges(model, volatility, length, count // 3)))
    first, size = np.append(0, cuts)[:, None], np.diff(cuts, prepend=0, append=DRAWS)[:, None]
    kept = (first + size * np.arange(0.5, PER_CELL) / PER_CELL).astype(int).clip(max=DRAWS - 1)
    weights = np.broadcast_to(size / (PER_CELL * DRAWS), kept.shape)
    return np.stack([returns[kept], weights, variances[kept]]).reshape(3, -1)


def outcomes(state: State, end: float, count: int) -> Outcomes:
    """Where the hedger's world may take each path by the time `end`.

    With one factor the law is integrated over `count` cells, a local volatility being held at
    its present value. With two it is sampled, from a fixed seed.
    """
    market, world = state.market, state.world
    model: Any = (world or market).model
    length = round(end - state.time, 12)
    if model.variance is not None and state.variance is None:
        state = state.at(state.spot, np.full(state.spot.size, model.variance))
    diffusion = model.diffusion_covariance(state.spot, state.time, state.variance)[0]
    volatility = np.broadcast_to(np.sqrt(diffusion), state.spot.shape)
    levels = volatility
    if np.ptp(volatility) or not model.scale_free:
        steps = np.rint(np.log(np.maximum(volatility, 1e-3)) / VOLATILITY_STEP)
        levels = np.exp(VOLATILITY_STEP * steps)
    distinct, back = np.unique(levels, return_inverse=True)

    def law(level: float) -> Array:
        build = _integrated if model.variance is None else _sampled
        frozen = model if model.scale_free else replace(model, sigma=level)
        key = "outcomes", model, level, length, count
        return state.shared.table(key, lambda: build(frozen, level, length, count))

    laws = np.stack([law(level) for level in distinct.tolist()], axis=-1)
    if model.scale_free:  # else what is dropped would depend on which paths are solved together
        laws = laws[:, laws[1].any(axis=1)]
    returns, weights, *variances = laws[..., back]
    spot = state.spot * returns * math.exp(market.growth(state.time, end, world))
    if not variances:  # a variance that the hedger's world lacks stays where it is
        return Outcomes(spot, state.variance, weights, volatility)
    return Outcomes(spot, np.maximum(variances[0] + diffusion - levels**2, 0), weights, volatility)
