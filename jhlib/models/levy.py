"""Exponential Lévy models with infinitely many jumps."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from scipy.special import k1e, log1p

from jhlib.checks import Array, Range, Values, number
from jhlib.models.base import MAX_INTENSITY, MAX_VOLATILITY, Bounds, Jumps, Model, Move
from jhlib.models.jump_diffusion import SIGMA, OneFactorModel
from jhlib.models.jumps import FixedJumps, JumpLaw
from jhlib.models.large_jumps import LargeJumps

LEAST_CUTOFF = 0.01  # of the standard deviation of a year's log return
USUAL_INTENSITY = 200.0  # the default cut-off rises until no more jumps a year are left


@dataclass(frozen=True)
class LevyModel(OneFactorModel):
    """log S is a Lévy process X plus a drift. A subclass gives `exponent`, `levy_density`, `strip`.

    European prices use the exponent and are exact. The PIDE, the hedges' sums over jumps and the
    default sampler keep the jumps with |log J| above `cutoff` and put a diffusion of the same
    variance for the rest. A European price by method="pide" shows what that costs.
    """

    cutoff: Annotated[float | None, Range(1e-8, 1)] = field(default=None, kw_only=True, repr=False)
    clock: ClassVar[str] = ""  # the field, if any, that the exponent is proportional to
    condition: ClassVar[str] = "a strip that reaches above {power}"  # for a finite E[S^power]
    scale_free = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_moment(1, "the stock has no finite mean")

    @abstractmethod
    def exponent(self, z: Values) -> Values:
        """log E[exp(z X)] for one year, before any drift, where Re z is within the `strip`."""

    @abstractmethod
    def levy_density(self, x: Values) -> Values:
        """Jumps a year for each unit of x = log J. It must fall away from 0 on both sides."""

    @property
    @abstractmethod
    def strip(self) -> tuple[float, float]:
        """The real z between which the exponent is finite."""

    def _need_moment(self, power: int, trouble: str) -> None:
        if self.strip[1] <= power:
            needs = self.condition.format(power=power, half=power / 2, inverse=1 / power)
            raise ValueError(f"under {self!r} {trouble}; that needs {needs}")

    def log_moment(self, z: Values, time: float) -> Values:
        exists = (self.strip[0] < np.real(z)) & (np.real(z) < self.strip[1])
        return np.where(exists, self.affine_terms(np.where(exists, z, 0.0), time)[0], np.inf)[()]

    def affine_terms(self, z: Values, time: Values) -> tuple[Values, None]:
        """Within the `strip` only, as a Fourier price always is."""
        return time * (self.exponent(z) - z * self._growth), None

    @cached_property
    def _growth(self) -> float:
        return float(self.exponent(1.0))

    def revival(self, time: Values) -> Values:
        return 0.0

    def lognormal_terms(self) -> None:
        return None

    @property
    def log_return_std(self) -> float:
        """The standard deviation of a year's log return."""
        return math.sqrt(-2 * self.exponent(1e-4j).real) / 1e-4

    @cached_property
    def jumps(self) -> JumpLaw:  # type: ignore[override]
        """The law of J above the cut-off."""
        cutoff = self.cutoff or LEAST_CUTOFF * self.log_return_std
        law = LargeJumps(self.levy_density, cutoff, self.strip)
        if self.cutoff is None and law.intensity > USUAL_INTENSITY:
            sizes = np.geomspace(law.cutoff, 1e3 * law.cutoff, 400)
            below = law.below(np.exp([-sizes, sizes]))[0]
            left = law.intensity * (below[0] + 1 - below[1])
            law = replace(law, cutoff=float(np.interp(-USUAL_INTENSITY, -left, sizes)))
        if law.intensity > MAX_INTENSITY:
            raise ValueError(
                f"cutoff={law.cutoff:g} leaves {law.intensity:,.0f} jumps a year in {self!r}, and "
                f"at most {MAX_INTENSITY:,.0f} are allowed; raise it"
            )
        return law if law.intensity else FixedJumps(1.0)

    @cached_property
    def intensity(self) -> float:  # type: ignore[override]
        """Jumps a year above the cut-off."""
        return getattr(self.jumps, "intensity", 0.0)

    @cached_property
    def constant_sigma(self) -> float:
        """The volatility of the diffusion that stands in for the jumps below the cut-off."""
        # Whatever the large jumps leave of the exponent at z = 1/2, where it is always finite.
        large = self.intensity * (self.jumps.moment(0.5) - 1) - self.compensator / 2
        return math.sqrt(max(8 * (large - self.log_moment(0.5, 1)), 0))

    @property
    def finest_volatility(self) -> float:
        return max(self.constant_sigma, self.log_return_std / 5)

    @property
    def jump_variance(self) -> float:
        self._need_moment(2, "the stock lacks the finite variance that quadratic hedging assumes")
        return float(self.log_moment(2.0, 1)) - self.constant_sigma**2

    def more_volatile(self, by: float) -> Model:
        if not self.clock:
            return Model.more_volatile(self, by)
        faster = getattr(self, self.clock) * (1 + by / self.log_return_std) ** 2
        return replace(self, **{self.clock: faster})

    def tilted(self, power: float) -> Self:
        low, high = self.strip
        if not low < power < high - 1:
            raise ValueError(
                f"reweighting the jumps of {self!r} by J^{power:g} leaves no finite mean; the "
                f"power must lie between {low:g} and {high - 1:g}"
            )
        return replace(self, **self._tilted_fields(power))

    def _tilted_fields(self, power: float) -> dict[str, Any]:
        """The parameters for which the Lévy density is exp(power x) times this one."""
        raise ValueError(f"{self!r} has no change of measure; give jh.World a model and a drift")


class RandomClockModel(LevyModel):
    """X is a Brownian motion with drift, read on a clock that runs by jumps. Paths are exact.

    The clock is split, with no error, into finitely many leaps and a remainder of its own kind
    whose jumps are tiny. A barrier sees each leap, and a Brownian bridge between them.
    """

    @abstractmethod
    def _draw(self, rng: Generator, step: float, paths: int, leaps: int) -> tuple[Values, ...]:
        """Drift and volatility for a unit of the clock; each path's remainder; the leaps."""

    def move(
        self, rng: Generator, time: float, step: float, growth: float, spot: Array, variance: Values
    ) -> Move:
        path, when = Jumps.arrivals(rng, spot.size, self.intensity * step)
        drift, sigma, remainder, leaps = self._draw(rng, max(step, 1e-30), spot.size, path.size)
        change, sizes = (
            drift * elapsed + sigma * np.sqrt(elapsed) * rng.standard_normal(elapsed.size)
            for elapsed in (remainder, leaps)
        )
        change += growth - self._growth * step
        return Move(change, sigma**2 * remainder, Jumps(path, when, sizes))


@dataclass(frozen=True)
class VarianceGamma(RandomClockModel):
    """A Brownian motion with drift `theta` and volatility `sigma`, on a gamma clock.

    In a year the clock advances by 1 on average, with variance `nu`. A negative `theta` skews
    returns downward, and `nu` fattens both tails. Paths are exact. For American and barrier prices
    and for the hedges, jumps with |log J| under `cutoff=` act as a diffusion.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14), rate=0.1)
    >>> round(jh.price(jh.Call(90, 1), market), 8)
    19.09935472
    """

    sigma: Annotated[float, Range(1e-4, MAX_VOLATILITY)]
    nu: Annotated[float, Range(1e-8, 100)]
    theta: Annotated[float, Range(-50, 50)]
    bounds: ClassVar = {"sigma": SIGMA, "nu": Bounds(1e-4, 5, 0.1), "theta": Bounds(-3, 3, 0.1)}
    condition: ClassVar = "nu * (theta + {half:g} * sigma^2) < {inverse:g}"

    def exponent(self, z: Values) -> Values:
        linear, square = -self.nu * self.theta, -self.nu * self.sigma**2 / 2
        return -1 / self.nu * log1p(z * (linear + square * z))

    @property
    def strip(self) -> tuple[float, float]:
        root = math.sqrt(self.theta**2 + 2 * self.sigma**2 / self.nu)
        return -2 / self.nu / (root - self.theta), 2 / self.nu / (root + self.theta)

    def levy_density(self, x: Values) -> Values:
        return np.exp(-np.where(np.less(x, 0), *self.strip) * x) / (self.nu * np.abs(x))

    def more_volatile(self, by: float) -> Self:
        return replace(self, sigma=self.sigma + by)

    def _tilted_fields(self, power: float) -> dict[str, Any]:
        faster = math.exp(self.nu * self.exponent(power))
        theta = (self.theta + self.sigma**2 * power) * faster
        return {"sigma": self.sigma * math.sqrt(faster), "theta": theta}

    def _draw(self, rng: Generator, step: float, paths: int, leaps: int) -> tuple[Values, ...]:
        # Two gamma clocks differ by exponential leaps, with means log-uniform between their scales.
        span = self.intensity * self.nu
        means = self.nu * np.exp(-span * rng.random(leaps))
        remainder = rng.gamma(step / self.nu, self.nu * math.exp(-span), paths)
        return self.theta, self.sigma, remainder, means * rng.standard_exponential(leaps)


@dataclass(frozen=True)
class NormalInverseGaussian(RandomClockModel):
    """A Brownian motion with drift `beta`, on an inverse Gaussian clock.

    The density of log J falls at the rate `alpha + beta` below 0 and `alpha - beta` above, and
    `delta` scales the arrivals of every size. Paths are exact. For American and barrier prices and
    for the hedges, jumps with |log J| under `cutoff=` act as a diffusion.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.NormalInverseGaussian(15, -5, 0.5), rate=0.05, dividend=0.01)
    >>> round(jh.price(jh.Call(100, 1), market), 8)
    9.63000693
    """

    alpha: Annotated[float, Range(high=1e6, above=0)]
    beta: Annotated[float, Range()]
    delta: Annotated[float, Range(1e-8, 1e6)]
    clock: ClassVar = "delta"
    condition: ClassVar = "alpha - beta > {power}"
    bounds: ClassVar = {
        "alpha": Bounds(1.0, 500.0, 3.0),
        "beta": Bounds(-400.0, 400.0, 3.0),
        "delta": Bounds(1e-3, 50.0, 0.1),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        number("beta", self.beta, above=-self.alpha)

    def _root(self, z: Values) -> Values:
        return np.sqrt((self.alpha + self.beta + z) * (self.alpha - self.beta - z))

    def exponent(self, z: Values) -> Values:
        return self.delta * z * (2 * self.beta + z) / (self._root(0.0) + self._root(z))

    @property
    def strip(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def levy_density(self, x: Values) -> Values:
        far = self.alpha * np.abs(x)
        tails = np.exp(np.multiply(self.beta, x) - far)
        return self.delta * self.alpha**2 / (math.pi * far) * k1e(far) * tails

    def _tilted_fields(self, power: float) -> dict[str, Any]:
        return {"beta": self.beta + power}

    def _draw(self, rng: Generator, step: float, paths: int, leaps: int) -> tuple[Values, ...]:
        # The clock is the time that a Brownian motion takes to reach delta * step. A faster drift
        # removes leaps of (normal / r)^2, with r uniform between the two drifts.
        slow, level = self._root(0.0), self.delta * step
        fast = slow + self.intensity / self.delta
        remainder = np.maximum(rng.wald(level / fast, level**2, paths), 0)
        roots = rng.standard_normal(leaps) / rng.uniform(slow, fast, leaps)
        return self.beta, 1.0, remainder, roots**2


@dataclass(frozen=True)
class CGMY(LevyModel):
    """Jumps of x = log J arrive at the rate C / |x|^(1 + Y), damped by exp(-G |x|) or exp(-M x).

    `G` thins the falls and `M` the rises. `Y`, from 0 (variance gamma) to below 2, says how much
    of the motion is in tiny jumps. For paths, for American and barrier prices and for the hedges,
    jumps with |x| under `cutoff=` act as a diffusion.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.CGMY(C=1, G=5, M=5, Y=0.5), rate=0.1)
    >>> round(jh.price(jh.Call(100, 1), market), 8)
    19.81294884
    """

    C: Annotated[float, Range(1e-8, 1e6)]
    G: Annotated[float, Range(1e-3, 1e6)]
    M: Annotated[float, Range(high=1e6, above=0)]
    Y: Annotated[float, Range(0, 1.999)]
    clock: ClassVar = "C"
    condition: ClassVar = "M > {power}"
    bounds: ClassVar = {
        "C": Bounds(1e-4, 500.0, 0.1),
        "G": Bounds(0.2, 300.0, 3.0),
        "M": Bounds(1.5, 300.0, 3.0),
        "Y": Bounds(0.0, 1.9, 0.1),
    }

    def exponent(self, z: Values) -> Values:
        # C Gamma(-Y) [(M - z)^Y - M^Y + (G + z)^Y - G^Y], with the nearer pole divided out.
        near_one = self.Y > 0.5
        gap = (self.Y - near_one) or 1e-30
        total: Values = 0.0
        for rate, shift in ((self.M, -z), (self.G, z)):
            side = rate**gap * np.expm1(gap * log1p(shift / rate)) / gap
            if near_one:
                side = (rate + shift) * side + shift * math.expm1(gap * math.log(rate)) / gap
            total = total + side
        return self.C * math.gamma(2 - self.Y) / (self.Y if near_one else self.Y - 1) * total

    @property
    def strip(self) -> tuple[float, float]:
        return -self.G, self.M

    def levy_density(self, x: Values) -> Values:
        tails = np.exp(-np.where(np.less(x, 0), *self.strip) * x)
        return self.C * tails / np.abs(x) ** (1 + self.Y)

    def _tilted_fields(self, power: float) -> dict[str, Any]:
        return {"G": self.G + power, "M": self.M - power}
