"""One-factor jump diffusions: dS/S = drift dt + sigma dW + (J - 1) dN - intensity k dt."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
from numpy.random import Generator

from jhlib.checks import Array, Range, Values, changed, number, numbers, store
from jhlib.kernels import kernel
from jhlib.models.base import JUMPS_PER_STEP, MAX_INTENSITY, MAX_VOLATILITY, Bounds, Model, Move
from jhlib.models.jumps import (
    DoubleExponentialJumps,
    FixedJumps,
    JumpLaw,
    JumpMean,
    JumpStd,
    LognormalJumps,
)

Volatility: TypeAlias = float | Callable[[Array, float], Values]

LOCAL_VOLATILITY_STEP = 1 / 500
SIGMA, INTENSITY = Bounds(0.01, 3.0, 0.1), Bounds(0.0, 25.0, 0.1)
LOGNORMAL_JUMPS = {
    "intensity": INTENSITY,
    "jump_mean": Bounds(-3.0, 1.0, 0.1),
    "jump_std": Bounds(0.0, 2.0, 0.1),
}


@dataclass(frozen=True)
class _Delayed:
    sigma: Callable[[Array, float], Values]
    delay: float
    rise: float = 0.0
    shortest_change = property(lambda self: self.sigma.shortest_change)  # if sigma has one

    def __call__(self, spot: Array, time: float) -> Values:
        return self.sigma(spot, max(time + self.delay, 0.0)) + self.rise


@kernel()
def _normals(rng: Generator, mean: float, deviation: float, count: int) -> Array:
    """The very numbers of `rng.normal`, which takes half as long again outside a kernel."""
    drawn = np.empty(count)
    for i in range(count):
        drawn[i] = mean + deviation * rng.standard_normal()
    return drawn


class OneFactorModel(Model):
    """A diffusion with constant or local volatility, plus Poisson jumps of any law.

    Ask for the diffusion by `volatility` or `constant_sigma`: a subclass may have no `sigma`.
    """

    sigma: Annotated[Volatility, Range(0, MAX_VOLATILITY)]
    bounds: ClassVar[Mapping[str, Bounds]] = {"sigma": SIGMA, "intensity": INTENSITY}

    def one_factor(self, purpose: str, advice: str = "") -> "OneFactorModel":
        return self

    @property
    def scale_free(self) -> bool:
        return not callable(self.sigma)

    @property
    def longest_step(self) -> float:
        exact = JUMPS_PER_STEP / self.intensity if self.intensity else math.inf
        return exact if self.scale_free else min(exact, LOCAL_VOLATILITY_STEP)

    @property
    def jump_variance(self) -> float:
        """intensity * E[(J - 1)^2], the variance a year of dS/S that comes from jumps."""
        variance = self.intensity * self.jumps.mean_square_return if self.intensity else 0.0
        if math.isinf(variance):
            raise ValueError(
                f"{self.jumps} gives the stock an infinite variance; quadratic hedging needs "
                "a finite E[J^2] (for Kou, rate_up above 2)"
            )
        return variance

    @property
    def constant_sigma(self) -> float:
        """The diffusion volatility, for methods that cannot work with a local one."""
        if callable(self.sigma):
            raise ValueError(
                "this needs a constant sigma, got a function; a local volatility is priced by "
                "method='pide'"
            )
        return self.sigma

    @property
    def finest_volatility(self) -> float:
        """The volatility of the smallest moves that a grid in log S should resolve."""
        return self.constant_sigma

    @property
    def total_variance(self) -> float:
        """The variance a year of dS/S."""
        return self.constant_sigma**2 + self.jump_variance

    def volatility(self, spot: Values, time: float) -> Values:
        """sigma(S, t): a float if it is constant."""
        if self.scale_free or not callable(self.sigma):
            return self.constant_sigma
        return numbers("sigma(S, t)", self.sigma(spot, time), 0)

    def log_moment(self, z: Values, time: float) -> Values:
        jumps = self.intensity * (self.jumps.moment(z) - 1) if self.intensity else 0.0
        return time * (0.5 * self.constant_sigma**2 * z * (z - 1) + jumps - self.compensator * z)

    def diffusion_covariance(
        self, spot: Values, time: float, variance: Values = None
    ) -> tuple[Values, Values, Values]:
        return self.volatility(spot, time) ** 2, 0.0, 0.0

    def move(
        self, rng: Generator, time: float, step: float, growth: float, spot: Array, variance: Values
    ) -> Move:
        # A defaulted path stays at zero whatever it draws, and sigma(0) may not exist.
        level = spot if self.scale_free else np.maximum(spot, 1e-12)
        spread = self.volatility(level, time + step / 2) ** 2 * step
        mean, deviation = growth - self.compensator * step - spread / 2, np.sqrt(spread)
        if np.ndim(spread):
            change = mean + deviation * _normals(rng, 0.0, 1.0, spot.size)
        else:
            change = _normals(rng, mean, deviation, spot.size)
        return Move(change, spread, self.draw_jumps(rng, spot.size, step))

    def lognormal_terms(self) -> tuple[float, float, float, float] | None:
        law = self.jumps.as_lognormal() if self.intensity else (0.0, 0.0)
        if law is None or not self.scale_free:
            return None
        return self.constant_sigma, self.intensity, *law

    def after(self, time: float, variance: Values = None) -> "OneFactorModel":
        if self.scale_free or not callable(self.sigma) or time == 0:
            return self
        return changed(self, sigma=_Delayed(self.sigma, time))

    def more_volatile(self, by: float) -> Model:
        if callable(self.sigma):
            return changed(self, sigma=_Delayed(self.sigma, 0.0, by))
        return changed(self, sigma=number("sigma", self.sigma + by, 0))

    def tilted(self, power: float) -> "OneFactorModel":
        """The model in which jumps of size J arrive J^power times as often."""
        if not self.intensity or not power:
            return self
        law = self.jumps.tilted(power)
        return self._with_jumps(self.intensity * float(self.jumps.moment(power)), law)

    def _with_jumps(self, intensity: float, law: Values) -> "OneFactorModel":
        return JumpDiffusion(self.sigma, intensity, law)


@dataclass(frozen=True)
class JumpDiffusion(OneFactorModel):
    """A jump diffusion with any law of jump sizes.

    >>> JumpDiffusion(0.2, intensity=2, jumps=FixedJumps(0.75)).compensator
    -0.5
    """

    sigma: Volatility
    intensity: float
    jumps: Annotated[JumpLaw, "a jump law such as jh.FixedJumps(0.8)"]


@dataclass(frozen=True)
class BlackScholes(OneFactorModel):
    """No jumps (Black and Scholes, 1973).

    >>> BlackScholes(0.5).total_variance
    0.25
    """

    sigma: Volatility
    bounds: ClassVar = {"sigma": SIGMA}
    intensity = 0.0
    jumps = FixedJumps(1.0)


@dataclass(frozen=True)
class Merton(OneFactorModel):
    """A diffusion with lognormal jumps (Merton, 1976). A jump takes the price from S to SJ.

    - `sigma`: the volatility of the diffusion, as a fraction a year (0.2 is 20%), or a function
      of an array of prices and a time in years.
    - `intensity`: the expected number of jumps a year, from 0 to 10,000.
    - `jump_mean`, `jump_std`: the mean and the standard deviation of log J, one number each. A
      mean of -0.1 is a fall of about 10%.

    >>> round(Merton(0.2, intensity=1, jump_mean=-0.1, jump_std=0.1).compensator, 4)
    -0.0906
    """

    sigma: Volatility
    intensity: float
    jump_mean: JumpMean
    jump_std: JumpStd
    bounds: ClassVar = {"sigma": SIGMA, **LOGNORMAL_JUMPS}

    def __post_init__(self) -> None:
        super().__post_init__()
        store(self, jumps=LognormalJumps(self.jump_mean, self.jump_std))

    @classmethod
    def from_total_volatility(
        cls, total_volatility: float, jump_share: float, intensity: float, mean_jump: float
    ) -> "Merton":
        """The model with this volatility of dS/S, share of variance from jumps and E[J - 1].

        These are the parameters of Grünewald and Trautmann (1996).

        >>> round(Merton.from_total_volatility(0.3, 0.8, 1, -0.2).jump_std, 6)
        0.220885
        """
        total = number("total_volatility", total_volatility, 0, MAX_VOLATILITY) ** 2
        share = number("jump_share", jump_share, 0, 1)
        intensity = number("intensity", intensity, high=MAX_INTENSITY, above=0)
        k = number("mean_jump", mean_jump, above=-1)
        spare = share * total / intensity - k**2
        if spare < -1e-15:
            raise ValueError(
                f"impossible jump variance: jumps of mean_jump={k:g} at intensity={intensity:g} "
                f"have a variance of at least {intensity * k**2:g} a year, but jump_share * "
                f"total_volatility^2 allows {share * total:g}"
            )
        log_variance = math.log1p(max(spare, 0) / (1 + k) ** 2)
        jump_mean = math.log1p(k) - log_variance / 2
        return cls(math.sqrt((1 - share) * total), intensity, jump_mean, math.sqrt(log_variance))

    def _with_jumps(self, intensity: float, law: LognormalJumps) -> "Merton":
        return Merton(self.sigma, intensity, law.mean, law.std)


@dataclass(frozen=True)
class Kou(OneFactorModel):
    """Double exponential jumps (Kou, 2002): log J has mean 1/rate_up or -1/rate_down.

    >>> round(Kou(0.2, intensity=3, p_up=0.3, rate_up=10, rate_down=5).compensator, 4)
    -0.25
    """

    sigma: Volatility
    intensity: float
    p_up: float
    rate_up: float
    rate_down: float
    bounds: ClassVar = {
        **OneFactorModel.bounds,
        "p_up": Bounds(0.0, 1.0, 0.1),
        "rate_up": Bounds(1.5, 200.0, 3.0),
        "rate_down": Bounds(0.2, 200.0, 3.0),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        law = DoubleExponentialJumps(self.p_up, self.rate_up, self.rate_down)
        store(self, jumps=law, p_up=law.p_up, rate_up=law.rate_up, rate_down=law.rate_down)

    def _with_jumps(self, intensity: float, law: DoubleExponentialJumps) -> "Kou":
        return Kou(self.sigma, intensity, law.p_up, law.rate_up, law.rate_down)


@dataclass(frozen=True)
class JumpToZero(OneFactorModel):
    """The first jump takes the stock to zero, where it stays.

    >>> JumpToZero(0.2, intensity=0.05).compensator
    -0.05
    """

    sigma: Volatility
    intensity: float
    jumps = FixedJumps(0.0)
