"""Laws of the jump multiplier J: a jump takes the price from S to SJ."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, TypeAlias

import numpy as np

from jhlib.checks import Array, Checked, Range, Values, numbers, store
from jhlib.models.lognormal_mixture import mixture

JumpMean: TypeAlias = Annotated[float, Range(-20, 5)]
JumpStd: TypeAlias = Annotated[float, Range(0, 5)]

MAX_TABLE = 10_000
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """Points and weights of four-point Gauss-Legendre rules between consecutive edges."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _POINTS)).ravel(), (half * _WEIGHTS).ravel()


class JumpLaw(Checked, ABC):
    """What pricers, simulators and hedges may ask about the size of a jump."""

    @abstractmethod
    def moment(self, z: Values) -> Values:
        """E[J^z] for real or complex z; infinite where a real moment does not exist."""

    @abstractmethod
    def below(self, size: Values) -> tuple[Values, Values]:
        """P(J <= size) and E[J; J <= size], which integrate a straight line exactly."""

    @abstractmethod
    def nodes(self, count: int = 256) -> tuple[Array, Array]:
        """About `count` sizes and weights with E[f(J)] ~ sum(weights * f(sizes))."""

    @abstractmethod
    def sample_log(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws of log J."""

    @abstractmethod
    def tilted(self, power: float) -> "JumpLaw":
        """The law reweighted in proportion to J^power."""

    def as_lognormal(self) -> tuple[float, float] | None:
        """Mean and standard deviation of log J if it is normal or constant, else None."""
        return None

    @property
    def smooth_width(self) -> float:
        """A distance in log J over which the density changes little, J = 1 aside; 0 if none."""
        return 0.0

    @cached_property
    def mean_return(self) -> float:
        """k = E[J - 1]."""
        return float(self.moment(1.0)) - 1

    @property
    def mean_square_return(self) -> float:
        """E[(J - 1)^2]."""
        return max(float(self.moment(2.0) - 2 * self.moment(1.0) + 1), 0.0)


@dataclass(frozen=True)
class LognormalJumps(JumpLaw):
    """log J is normal with this mean and standard deviation.

    >>> round(LognormalJumps(-0.5, 0.4).mean_return, 4)
    -0.343
    """

    mean: JumpMean
    std: JumpStd

    def moment(self, z: Values) -> Values:
        return np.exp(z * (self.mean + 0.5 * self.std**2 * z))

    def below(self, size: Values) -> tuple[Values, Values]:
        if self.std == 0:
            return FixedJumps(math.exp(self.mean)).below(size)
        log_growth = self.mean + self.std**2 / 2
        x = log_growth - np.log(np.maximum(size, 1e-300))
        rows = mixture(x.ravel(), np.ones(1), -1, 2, (self.std, 0.0, 0.0, 0.0)).reshape(2, *x.shape)
        return rows[0], rows[1] * math.exp(log_growth)

    def nodes(self, count: int = 256) -> tuple[Array, Array]:
        if self.std == 0:
            return FixedJumps(math.exp(self.mean)).nodes()
        # Even spacing suits the kinks of option values; J^2 shifts the mass up by 2 std.
        score = np.linspace(-6.5, 6.5 + 2 * self.std, count)
        weights = np.exp(-0.5 * score**2)
        return np.exp(self.mean + self.std * score), weights / weights.sum()

    def sample_log(self, rng: np.random.Generator, count: int) -> Array:
        return rng.normal(self.mean, self.std, count)

    def tilted(self, power: float) -> "LognormalJumps":
        return LognormalJumps(self.mean + power * self.std**2, self.std)

    def as_lognormal(self) -> tuple[float, float]:
        return self.mean, self.std

    @property
    def smooth_width(self) -> float:
        return self.std


@dataclass(frozen=True)
class DoubleExponentialJumps(JumpLaw):
    """log J is exponential, upward with probability `p_up` and downward otherwise.

    >>> round(DoubleExponentialJumps(0.3, 10, 5).mean_return, 4)
    -0.0833
    """

    p_up: Annotated[float, Range(0, 1)]
    rate_up: Annotated[float, Range(above=1)]  # or else the stock has no finite mean
    rate_down: Annotated[float, Range(above=0)]

    def _sides(self) -> list[tuple[float, float, float]]:
        sides = [(self.p_up, self.rate_up, 1.0), (1 - self.p_up, self.rate_down, -1.0)]
        return [side for side in sides if side[0] > 0]

    def moment(self, z: Values) -> Values:
        total: Values = 0.0
        for chance, rate, sign in self._sides():
            exists = rate > sign * np.real(z)
            side = chance * rate / np.where(exists, rate - sign * z, 1.0)
            total = total + np.where(exists, side, np.inf)
        return total

    def below(self, size: Values) -> tuple[Values, Values]:
        fall, rise = np.minimum(size, 1.0), np.maximum(size, 1.0)
        up, down, p_up, p_down = self.rate_up, self.rate_down, self.p_up, 1 - self.p_up
        lower, upper = fall**down, rise ** (1 - up)  # powers are most of the work of a PIDE
        mean = p_down * down / (down + 1) * lower * fall + p_up * up / (up - 1) * (1 - upper)
        return p_down * lower + p_up * (1 - upper / rise), mean

    def nodes(self, count: int = 256) -> tuple[Array, Array]:
        sizes, weights = [], []
        for chance, rate, sign in self._sides():
            # Reach far enough for E[J^2] where it exists, since J^2 slows the upper tail.
            decay = rate if sign < 0 else rate - (2 if rate > 2 else 1)
            edges = min(20 / decay, 300) * np.linspace(0, 1, max(count // 8, 4) + 1) ** 2.5
            points, widths = gauss_panels(edges)
            mass = widths * np.exp(-rate * points)
            sizes.append(np.exp(sign * points))
            weights.append(chance * mass / mass.sum())
        return np.concatenate(sizes), np.concatenate(weights)

    def sample_log(self, rng: np.random.Generator, count: int) -> Array:
        rate = np.where(rng.random(count) < self.p_up, self.rate_up, -self.rate_down)
        return rng.standard_exponential(count) / rate

    def tilted(self, power: float) -> "DoubleExponentialJumps":
        up, down = self.rate_up - power, self.rate_down + power
        if up <= 1 or down <= 0:
            raise ValueError(
                f"reweighting these jumps by J^{power:g} leaves no finite mean; the power must "
                f"lie between {-self.rate_down:g} and {self.rate_up - 1:g}"
            )
        p_up = self.p_up * self.rate_up / up / float(self.moment(power))
        return DoubleExponentialJumps(min(p_up, 1.0), up, down)

    @property
    def smooth_width(self) -> float:
        return 1 / max(rate for _, rate, _ in self._sides())


@dataclass(frozen=True)
class FixedJumps(JumpLaw):
    """Every jump multiplies the price by `size`; zero is default.

    >>> FixedJumps(0.75).mean_return
    -0.25
    """

    size: Annotated[float, Range(0, 100)]

    def moment(self, z: Values) -> Values:
        if self.size == 0:
            return np.where(np.real(z) > 0, 0.0, np.where(z == 0, 1.0, np.inf))
        return np.exp(z * math.log(self.size))

    def below(self, size: Values) -> tuple[Values, Values]:
        chance = np.where(self.size <= size, 1.0, 0.0)
        return chance, self.size * chance

    def nodes(self, count: int = 256) -> tuple[Array, Array]:
        return np.array([self.size]), np.ones(1)

    def sample_log(self, rng: np.random.Generator, count: int) -> Array:
        return np.full(count, self.as_lognormal()[0])

    def tilted(self, power: float) -> "FixedJumps":
        if self.size == 0 and power != 0:
            raise ValueError(
                f"a jump to zero cannot be reweighted by J^{power:g}, as its weight would be zero "
                "or infinite; only a risk aversion of 0 is allowed, or build the World yourself"
            )
        return self

    def as_lognormal(self) -> tuple[float, float]:
        return math.log(self.size) if self.size else -math.inf, 0.0


def power_integral(low: Values, high: Values, power: Values) -> Values:
    """The integral of J^(power - 1) from `low` to `high`, without cancellation near power 0."""
    power = np.where(power == 0, 1e-30, power)
    span = np.log(high / low)
    grows = np.real(power) > 0  # factor out the larger end, so that nothing overflows
    rate = np.where(grows, power, -power)
    return np.exp(power * np.log(np.where(grows, high, low))) * -np.expm1(-rate * span) / rate


@dataclass(frozen=True, repr=False)
class TabulatedJumps(JumpLaw):
    """The density of J is proportional to J^power times the straight lines through a table.

    It is zero outside the table, and a size given twice makes a step. Up to 10,000 sizes.

    >>> round(TabulatedJumps(sizes=[0.5, 0.8, 1.1], density=[0, 1, 0]).mean_return, 6)
    -0.2
    """

    sizes: tuple[float, ...]
    density: tuple[float, ...]
    power: Annotated[float, Range(-50, 50)] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        sizes = np.atleast_1d(numbers("sizes", self.sizes, 0, 1e6))
        density = np.atleast_1d(numbers("density", self.density, 0))
        if sizes.ndim > 1 or sizes.shape != density.shape or not 2 <= sizes.size <= MAX_TABLE:
            raise ValueError(
                f"sizes and density must be two lists of one length, from 2 to {MAX_TABLE:,}, "
                f"got shapes {sizes.shape} and {density.shape}"
            )
        if (falls := np.flatnonzero(np.diff(sizes) < 0)).size:
            raise ValueError(f"sizes must not fall, got {sizes[falls[0] : falls[0] + 2]}")
        if not (np.diff(sizes) * (density[1:] + density[:-1])).any():
            raise ValueError("density must be above zero between two sizes, got none")
        store(self, sizes=tuple(sizes.tolist()), density=tuple(density.tolist()))
        if self.power <= self._lowest_power:
            raise ValueError(
                f"a density that reaches J = 0 cannot be reweighted by J^{self.power:g}; the "
                f"power must be above {self._lowest_power:g}"
            )

    def __repr__(self) -> str:
        table = f"{len(self.sizes)} sizes from {self.sizes[0]:g} to {self.sizes[-1]:g}"
        return f"TabulatedJumps({table}, power={self.power:g})"

    @cached_property
    def _cells(self) -> tuple[Array, Array, Array, Array]:
        """Both ends of each cell with mass, and the intercept and slope of its normalised line."""
        sizes, density = np.array(self.sizes), np.array(self.density)
        used = np.flatnonzero(np.diff(sizes) * (density[1:] + density[:-1]))
        slope = np.diff(density)[used] / np.diff(sizes)[used]
        intercept = density[used] - slope * sizes[used]
        low, high = np.maximum(sizes[used], 1e-100), sizes[used + 1]
        total = self._integral((low, high, intercept, slope), 0).sum()
        return low, high, intercept / total, slope / total

    @property
    def _lowest_power(self) -> float:
        """J^z times the table has a finite integral only for z above this."""
        last = self.sizes.count(0) - 1
        if last < 0 or not any(self.density[last : last + 2]):
            return -math.inf
        return -1.0 if self.density[last] else -2.0

    def _integral(self, cells: tuple[Array, ...], z: Values) -> Array:
        low, high, intercept, slope = cells
        flat, rising = (power_integral(low, high, z + self.power + n) for n in (1, 2))
        return intercept * flat + slope * rising

    def moment(self, z: Values) -> Values:
        z = np.asarray(z)
        exists = z.real + self.power > self._lowest_power
        safe = np.where(exists, z, 0).reshape(-1, 1)
        blocks = np.array_split(safe, 1 + safe.size * len(self.sizes) // 200_000)
        total = np.concatenate([self._integral(self._cells, part).sum(axis=1) for part in blocks])
        return np.where(exists, total.reshape(z.shape), np.inf)[()]

    def below(self, size: Values) -> tuple[Values, Values]:
        low, high, intercept, slope = self._cells
        cell = np.maximum(np.searchsorted(low, size) - 1, 0)
        part = low[cell], np.clip(size, low[cell], high[cell]), intercept[cell], slope[cell]
        chance, mean = (
            np.append(0, np.cumsum(self._integral(self._cells, z)))[cell] + self._integral(part, z)
            for z in (0, 1)
        )
        return chance, mean

    def nodes(self, count: int = 256) -> tuple[Array, Array]:
        # Two points for each group of small cells keep the group's mean and variance.
        low, high, *_ = self._cells
        groups = max(count // 2, 1)
        edges = np.union1d(np.append(low, high), np.linspace(low[0], high[-1], groups + 1))
        points, widths = gauss_panels(edges)
        mass = widths * np.interp(points, self.sizes, self.density) * points**self.power
        points, mass = points[mass > 0], mass[mass > 0] / mass.sum()
        # Groups are even in a blend of probability and distance, to serve peaks and tails alike.
        blend = (np.cumsum(mass) + (points - low[0]) / (high[-1] - low[0])) / 2
        ranks = np.minimum((blend * groups).astype(int), groups - 1)
        _, starts, group = np.unique(ranks, return_index=True, return_inverse=True)
        total = np.bincount(group, mass)
        mean = np.bincount(group, mass * points) / total
        variance = np.bincount(group, mass * (points - mean[group]) ** 2) / total
        down = np.maximum(np.minimum(np.sqrt(variance), mean - points[starts]), 1e-12)
        up = variance / down
        sizes = np.column_stack([mean - down, mean + up]).ravel()
        return sizes, (np.column_stack([up, down]) * (total / (up + down))[:, None]).ravel()

    def sample_log(self, rng: np.random.Generator, count: int) -> Array:
        masses = np.maximum(self._integral(self._cells, 0), 0)
        cells = rng.choice(masses.size, size=count, p=masses / masses.sum())
        draws, waiting = np.empty(count), np.arange(count)
        while waiting.size:  # propose from a power of J in the cell, and accept by the line
            low, high, intercept, slope = (column[cells[waiting]] for column in self._cells)
            through_zero = intercept == 0  # then the line is itself a power
            rate = self.power + 1 + through_zero
            rate = np.where(rate == 0, 1e-30, rate)
            shrink = rng.random(waiting.size) * np.expm1(-np.abs(rate) * np.log(high / low))
            size = np.where(rate > 0, high, low) * np.exp(np.log1p(shrink) / rate)
            peak = intercept + slope * np.where(slope > 0, high, low)
            draws[waiting] = np.log(size)
            refused = rng.random(waiting.size) * peak > intercept + slope * size
            waiting = waiting[refused & ~through_zero]
        return draws

    def tilted(self, power: float) -> "TabulatedJumps":
        return TabulatedJumps(self.sizes, self.density, self.power + power)
