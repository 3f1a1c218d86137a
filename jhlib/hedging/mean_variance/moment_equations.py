"""Ahn and Wilmott's equations for the means and covariances of several hedged claims.

The equation for the mean is linear in the claim, and so is the hedge. The variance is therefore a
quadratic form, whose entries solve one equation with different sources on one grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from jhlib.checks import Array, choice
from jhlib.contracts import Barrier, Claim, KnockIn, Option
from jhlib.market import Market, World, check_market
from jhlib.models.jump_diffusion import OneFactorModel
from jhlib.numerics.cubic_interpolation import read
from jhlib.pricing.pide.equation import Equation, pricing_equation
from jhlib.pricing.pide.grid import Grid, check_accuracy, plan
from jhlib.pricing.pide.scheme import Scheme

DELTAS = ("optimal", "diffusion")


@dataclass(frozen=True)
class Hedger:
    """The real dynamics, and the equations that one choice of hedge ratio leads to."""

    model: OneFactorModel
    optimal: bool  # whether the ratio leans towards the jumps
    mean: Equation
    variance: Equation

    @classmethod
    def of(cls, market: Market, world: World | None, delta: str) -> "Hedger":
        check_market(market, world)
        model = (world or market).model.one_factor("mean-variance hedging")
        optimal = choice("delta", delta, DELTAS) == "optimal"
        optimal &= model.jump_variance > 0
        if optimal and not model.scale_free:
            raise ValueError(
                "delta='optimal' needs a constant sigma, got a function; use delta='diffusion'"
            )
        mean = real = pricing_equation(replace(market, model=model))
        if world is not None:
            real = replace(mean, growth=lambda time: market.growth(0.0, time, world))
        if world is not None and optimal:
            # Jumps of size J count 1 - theta (J - 1) times: the minimal martingale density.
            theta = (world.drift - market.flat_rate) / model.total_variance
            jumps = [(model.intensity * (1 + theta), model.jumps)]
            if weight := theta * model.intensity * (1 + model.jumps.mean_return):
                jumps.append((-weight, model.jumps.tilted(1)))
            mean = replace(mean, jumps=tuple(jumps))
        return cls(model, optimal, mean, replace(real, interest=lambda t: 2 * market.interest(t)))


class _Gap:
    """L = m(SJ) - m - (J - 1) S m_S at the live nodes: the miss of the tangent after a jump."""

    def __init__(self, hedger: Hedger, scheme: Scheme, mean: Array) -> None:
        low, high, nodes = max(scheme.live.start, 1), scheme.live.stop, scheme.nodes
        near = slice(low - 1, high + 1)
        self.mean, self.spots = mean, nodes[low:high]
        self.slope = np.gradient(mean[:, near], nodes[near], axis=1)[:, 1 : 1 + high - low]
        self.level = mean[:, low:high] - self.spots * self.slope
        self.jumped = scheme.integral(np.stack([mean, nodes * mean]))
        one, line, square = scheme.integral(nodes ** np.arange(3)[:, None])
        # The intensity times E[L] and E[SJ L].
        self.plain = self.jumped[0] - self.level * one - self.slope * line
        self.weighted = self.jumped[1] - self.level * line - self.slope * square
        self.far_slope = np.diff(mean[:, -2:]) / np.diff(nodes[-2:]) - self.slope
        self.lost = self.far_slope * _beyond_grid(hedger, scheme, self.spots)  # from E[SJ L]


def _beyond_grid(hedger: Hedger, scheme: Scheme, spots: Array) -> Array:
    """What the jump integral misses of (SJ)^2 by running straight above the last node."""
    law, (before, top) = hedger.model.jumps, scheme.nodes[-2:]
    if not hedger.model.intensity or law.mean_return == -1:
        return np.zeros(spots.size)
    chance, mean = law.below(top / spots)
    square = law.moment(2.0) - law.moment(1.0) * law.tilted(1).below(top / spots)[1]
    missed = spots**2 * square - (top + before) * spots * (law.moment(1.0) - mean)
    missed += top * before * (1 - chance)
    return hedger.model.intensity * np.where(chance < 1 - 1e-13, missed, 0)


def _covariance(hedger: Hedger, scheme: Scheme, a: _Gap, b: _Gap, outside: Array | None) -> Array:
    """Solve the variance equation with the source that two claims share."""
    source = scheme.integral(a.mean * b.mean) - b.level * a.jumped[0] - b.slope * a.jumped[1]
    source -= a.level * b.plain + a.slope * b.weighted
    source += a.lost * b.far_slope
    if hedger.optimal:
        leans = ((gap.weighted + gap.lost) / gap.spots - gap.plain for gap in (a, b))
        source -= np.multiply(*leans) / hedger.model.total_variance
    values = np.zeros_like(a.mean) if outside is None else outside.take(scheme.index, axis=1)
    scheme.run(values, np.pad(source, ((0, 0), (int(scheme.live.start == 0), 0))))
    return values


def _on_level(
    hedger: Hedger, grid: Grid, level: int, claim: Claim, options: Sequence[Option], spots: Array
) -> Array:
    """Rows of covariances and a last row of means, for the claim and then each option."""
    barrier = claim if isinstance(claim, Barrier) else None
    plain = [claim.option, *options]
    table = np.empty((len(plain) + 1, len(plain), spots.size))

    def today(scheme: Scheme, values: Array) -> Array:
        return read(scheme.nodes * scheme.frame[-1], scheme.first, values[-1], spots, 1)[0]

    # First as if there were no barrier: the options outlive it, and a knock-in becomes plain.
    free, real = (Scheme(equation, grid, level) for equation in (hedger.mean, hedger.variance))
    gaps = [_Gap(hedger, real, free.value(option)[0]) for option in plain]
    table[-1] = [today(free, gap.mean) for gap in gaps]
    knocked_in: dict[int, Array] = {}
    for i, j in combinations_with_replacement(range(len(plain)), 2):
        if i > 0 or barrier is None or isinstance(barrier, KnockIn):
            values = _covariance(hedger, real, gaps[i], gaps[j], None)
            table[i, j] = table[j, i] = today(real, values)
            knocked_in |= {j: values} if i == 0 else {}
    if barrier is not None:
        real = Scheme(hedger.variance, grid, level, barrier)
        own = _Gap(hedger, real, Scheme(hedger.mean, grid, level, barrier).value(barrier)[0])
        table[-1, 0] = today(real, own.mean)
        for j, gap in enumerate(gaps):
            other = _Gap(hedger, real, gap.mean[:, real.index]) if j else own
            values = _covariance(hedger, real, own, other, knocked_in.get(j))
            table[0, j] = table[j, 0] = today(real, values)
    return table


def moments(
    hedger: Hedger, claim: Claim, options: Sequence[Option], spots: Array, accuracy: float
) -> tuple[Array, Array]:
    """Means and covariances of a claim and of options that expire with it; spots come last."""
    busier = max(hedger.mean, hedger.variance, key=lambda equation: equation.activity)
    strikes = [option.strike for option in options]
    grid = plan(claim, busier, 0.0, 4 * check_accuracy(accuracy), strikes)
    fine, middle, coarse = (_on_level(hedger, grid, n, claim, options, spots) for n in (2, 1, 0))
    table, rougher = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
    # The source is singular where a payoff steps. That leaves an error of order h^2 log h at a
    # continuous barrier, and of order h elsewhere, which a second extrapolation removes.
    steps = (
        any(one.digital for one in (claim.option, *options)) or claim.monitoring_dates is not None
    )
    table[:-1] += (table - rougher)[:-1] / (1 if steps else 3)
    return table[-1], table[:-1]
