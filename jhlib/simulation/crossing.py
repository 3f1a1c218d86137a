"""Whether a step crossed a barrier, by a jump or unseen between its two ends."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from jhlib.checks import Array, Values
from jhlib.kernels import inner, kernel
from jhlib.models.base import Model
from jhlib.simulation.walk import STRAIGHT, Moment, Step, Walk

Levels: TypeAlias = Callable[[float], tuple[float, float]]  # (down, up) at a time

SHORTEST = 1e-6  # years: a level that steps is followed no further


def _variance_at(step: Step, model: Model, path: Array, log_spot: Array, when: Array) -> Values:
    """The variance a fraction of the way through a step, given where the price was then."""
    before, jumps = step.variance, step.move.jumps
    if before is None or step.move.variance is None:
        return None
    moment = np.zeros(before.size)
    moment[path] = when
    past = jumps.when <= moment[jumps.path]

    def summed(sizes: Values) -> Array:
        return np.bincount(jumps.path, sizes, before.size)[path]

    rises = np.zeros(past.size) if jumps.variance_change is None else jumps.variance_change
    smooth_change = step.move.variance[path] - before[path] - summed(rises)
    variance = before[path] + when * smooth_change + summed(rises * past)
    # A path that touched was off its straight line, and a correlated variance was off its own.
    price_variance, covariance, _ = model.diffusion_covariance(None, step.start, 1.0)
    line = step.log_spot[path] + when * step.move.drift_and_diffusion[path]
    detour = log_spot - line - summed(jumps.log_size * past)
    return np.maximum(variance + covariance / price_variance * detour, 0)


@inner()
def _bridge_touches(rng: np.random.Generator, gap: float, next_gap: float, variance: float) -> bool:
    """A Brownian bridge between two gaps to a level touches it with chance exp(-2 a b / v)."""
    if gap <= 0 or next_gap <= 0:
        return True
    exponent = 2 * gap * next_gap
    return exponent < 40 * variance and rng.random() < math.exp(-exponent / variance)


@inner()
def _touch_time(rng: np.random.Generator, gap: float, next_gap: float, variance: float) -> float:
    """The fraction f of a bridge before its first touch: f / (1 - f) is inverse Gaussian."""
    if gap <= 0:
        return 0.0
    # Michael, Schucany and Haas's draw, scaled so that a zero gap or variance is no special case.
    noise, far = variance * rng.standard_normal() ** 2 / (2 * gap), abs(next_gap)
    root = far + noise + math.sqrt(noise * (noise + 2 * far))
    if rng.random() * (root + far) <= root:
        return gap / (gap + root)
    return gap * root / (gap * root + far**2)


@kernel()
def _first_crossings(
    rng: np.random.Generator,
    watched: Array,
    start: Array,
    change: Array,
    variance: Array,
    sorted_jumps: tuple[Array, Array, Array],
    down: tuple[float, float],
    up: tuple[float, float],
) -> tuple[Array, Array, Array, Array]:
    """The paths that cross, with the log price, the fraction of the step, and whether by a jump.

    The jumps' path, time and log size are sorted by the first two. Each level is a log price at
    the start of the step and its change over the step.
    """
    path, when, log_size = sorted_jumps
    paths, by_jump = np.empty(start.size, np.int64), np.zeros(start.size, np.bool_)
    log_spot, fraction = np.empty(start.size), np.empty(start.size)
    floor, ceiling, j, n = down[0] + max(down[1], 0), up[0] + min(up[1], 0), 0, 0
    for i in range(start.size):
        while j < path.size and path[j] < i:
            j += 1
        here, now, left = start[i], 0.0, change[i]
        room = min(here + min(left, 0) - floor, ceiling - here - max(left, 0))
        far = room > 0 and room * room > 21 * variance[i] and not (j < path.size and path[j] == i)
        if far or not watched[i] or here == -np.inf:
            continue
        while True:
            jumps = j < path.size and path[j] == i
            then = when[j] if jumps else 1.0
            piece = left
            if jumps:  # the part of the diffusion that came before this jump
                part = (then - now) / (1 - now)
                spread = math.sqrt(variance[i] * (then - now) * (1 - part))
                piece = left * part + spread * rng.standard_normal()
            low, high = down[0] + down[1] * then, up[0] + up[1] * then
            risk = variance[i] * (then - now)
            line, gap, next_gap = down, here - down[0] - down[1] * now, here + piece - low
            touched = _bridge_touches(rng, gap, next_gap, risk)
            if not touched:
                line, gap, next_gap = up, up[0] + up[1] * now - here, high - here - piece
                touched = _bridge_touches(rng, gap, next_gap, risk)
            if touched:
                now += (then - now) * _touch_time(rng, gap, next_gap, risk)
                here = line[0] + line[1] * now
            elif jumps:
                here, now, left = here + piece + log_size[j], then, left - piece
                j += 1
                by_jump[n] = touched = here >= high or (here <= low and low > -np.inf)
                if not touched and here > -np.inf:
                    continue
            if touched:
                paths[n], log_spot[n], fraction[n] = i, here, now
                n += 1
            break
    return paths[:n], log_spot[:n], fraction[:n], by_jump[:n]


def _log_line(level: float, next_level: float) -> tuple[float, float]:
    if math.isinf(level):
        return level, 0.0
    return math.log(level), math.log(next_level / level)


def _too_long(step: Step, levels: Levels, variance: Array, watched: Array) -> bool:
    """Whether a level bends within the step, or the price could get from one level to the other."""
    first, last = levels(step.start), levels(step.end)
    width = math.log(first[1] / first[0]) if first[0] > 0 else math.inf
    if width < math.inf and 3 * math.sqrt(variance[watched].mean()) > width:
        return True
    for part in (0.38, 0.71):  # unevenly placed, to see a curve that is symmetric too
        between = levels(step.start + part * (step.end - step.start))
        for before, level, after in zip(first, between, last, strict=True):
            start, change = _log_line(before, after)
            if math.isfinite(level) and abs(math.log(level) - start - part * change) > STRAIGHT:
                return True
    return False


def _crossed(rng: np.random.Generator, step: Step, levels: Levels, watched: Array) -> Any:
    move, jumps = step.move, step.move.jumps
    variance = np.full(watched.shape, move.diffusion_variance)
    worth_halving = step.end - step.start > SHORTEST and watched.any()
    if worth_halving and _too_long(step, levels, variance, watched):
        parts, watched = [], watched.copy()
        for i, half in enumerate(step.halves(rng)):
            path, log_spot, when, by_jump = _crossed(rng, half, levels, watched)
            watched[path] = False
            parts.append((path, log_spot, (i + when) / 2, by_jump))
        return map(np.concatenate, zip(*parts, strict=True))
    down, up = map(_log_line, levels(step.start), levels(step.end))
    order = np.lexsort((jumps.when, jumps.path))
    in_order = jumps.path[order], jumps.when[order], jumps.log_size[order]
    start, change = step.log_spot, move.drift_and_diffusion
    return _first_crossings(rng, watched, start, change, variance, in_order, down, up)


def crossings(
    walk: Walk, step: Step, levels: Levels, watched: Array
) -> tuple[Array, Moment, Array]:
    """The watched paths that crossed during a step, when and where, and whether by a jump.

    The price is the level after a diffusion and the landing point after a jump. The test is
    exact for one straight level under constant volatility. A step that is too long for a curved
    level, or for two, is halved until it is not, which leaves the path's ends as they were.
    """
    path, log_spot, when, by_jump = _crossed(walk.bridge_rng, step, levels, watched)
    time = step.start + when * (step.end - step.start)
    variance = _variance_at(step, walk.model, path, log_spot, when)
    return path, Moment(time, np.exp(log_spot), variance), by_jump
