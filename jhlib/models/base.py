"""What every model supplies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from jhlib.checks import Array, Checked, Range, Values
from jhlib.models.jumps import JumpLaw

if TYPE_CHECKING:
    from jhlib.models.jump_diffusion import OneFactorModel

MAX_VOLATILITY = 10.0
MAX_INTENSITY = 10_000.0
JUMPS_PER_STEP = 16  # on each path, on average: bounds the memory of a step


class Bounds(NamedTuple):
    """Where a fit looks for a parameter, and a change in it that counts as large."""

    lower: float
    upper: float
    scale: float


@dataclass(frozen=True)
class Jumps:
    """The jumps of one step: on which path, at what fraction of the step, and log J."""

    path: Array
    when: Array
    log_size: Array
    variance_change: Array | None = None  # where the variance jumps with the price

    @classmethod
    def arrivals(cls, rng: Generator, paths: int, expected: float) -> tuple[Array, Array]:
        """Draw `path` and `when` for Poisson arrivals with `expected` of them on each path.

        One Poisson total scattered over the paths has the same law as a count for each path,
        and costs nothing on the paths that do not jump.
        """
        total = rng.poisson(expected * paths)
        return rng.integers(paths, size=total), rng.random(total)


@dataclass(frozen=True)
class Move:
    """One step of a block of paths."""

    drift_and_diffusion: Array  # the change in log S, jumps aside
    diffusion_variance: Values  # the variance of that change, for Brownian bridges
    jumps: Jumps
    variance: Array | None = None  # a stochastic variance at the end of the step


class Model(Checked, ABC):
    """The randomness of a stock price. A `Market` or a `World` adds the drift.

    A model is a frozen dataclass that supplies its exponent (`log_moment`), its jump measure
    (`jump_nodes`), its sampler (`move`) and its parameters' `bounds`. The exponent is exact. If
    there are infinitely many jumps, `intensity` and `jump_nodes` cover those above a cut-off and
    `diffusion_covariance` takes in the rest, so that every model looks like a jump diffusion.
    """

    intensity: Annotated[float, Range(0, MAX_INTENSITY)]  # jumps a year
    jumps: JumpLaw  # of J; a model whose variance jumps too overrides what reads this
    # By the name of a field. Within them a model may still refuse a combination of values.
    bounds: ClassVar[Mapping[str, Bounds]] = {}

    def one_factor(self, purpose: str, advice: str = "") -> "OneFactorModel":
        """This model, if the price is its only random factor; else say that `purpose` needs one."""
        raise ValueError(f"{purpose} needs a one-factor model, got {self!r}; {advice}".strip("; "))

    def with_constant_sigma(self, purpose: str, advice: str) -> "OneFactorModel":
        """As `one_factor`, for a purpose that a local volatility would not serve either."""
        if not self.scale_free or self.variance is not None:
            raise ValueError(
                f"{purpose} needs a jump diffusion with constant sigma, got {self!r}; {advice}"
            )
        return self.one_factor(purpose, advice)

    @property
    def scale_free(self) -> bool:
        """Whether returns are independent of the price level and of the date."""
        return True

    @property
    def variance(self) -> Values:
        """Today's variance if it is a second random factor, else None.

        It is an array after `after` was given one.
        """
        return None

    @property
    @abstractmethod
    def longest_step(self) -> float:
        """The longest step, in years, that `move` should be asked to take."""

    @abstractmethod
    def log_moment(self, z: Values, time: float) -> Values:
        """log E[(S / E[S])^z] at a time ahead; z = iu gives the characteristic function."""

    def affine_terms(self, z: Values, time: Values) -> tuple[Values, Values]:
        """(a, b) such that `log_moment` is a + b v. With one factor b is None."""
        return self.log_moment(z, time), None

    @abstractmethod
    def diffusion_covariance(
        self, spot: Values, time: float, variance: Values = None
    ) -> tuple[Values, Values, Values]:
        """Var(d log S), Cov(d log S, dv) and Var(dv) a year, jumps aside."""

    @cached_property
    def compensator(self) -> float:
        """intensity * E[J - 1], the expected return a year that comes from jumps."""
        return self.intensity * self.jumps.mean_return

    def draw_jumps(self, rng: Generator, paths: int, step: float) -> Jumps:
        """The jumps of one step."""
        path, when = Jumps.arrivals(rng, paths, self.intensity * step)
        return Jumps(path, when, self.jumps.sample_log(rng, path.size))

    def jump_nodes(self, count: int = 256) -> tuple[Array, Array, Array]:
        """About `count` multipliers J, changes in variance, and arrivals a year of each.

        Summing rates * f(sizes, changes) integrates f against the jump measure.
        """
        sizes, weights = self.jumps.nodes(count)
        return sizes, np.zeros(sizes.size), self.intensity * weights

    @abstractmethod
    def move(
        self, rng: Generator, time: float, step: float, growth: float, spot: Array, variance: Values
    ) -> Move:
        """Draw one step over which the expected price grows by the factor exp(growth)."""

    def lognormal_terms(self) -> tuple[float, float, float, float] | None:
        """(sigma, intensity, mean, std of log J) if a Poisson series prices this model."""
        return None

    def without_fixed_jumps(self) -> "tuple[Model, float] | None":
        """The model with no jumps and the one value of log J, for a Fourier price to sum over."""
        return None

    def revival(self, time: Values) -> Values:
        """By how much the log of the transform at Re z = 1/2 can rise again, after like jumps."""
        return time * (2 * self.intensity + self.compensator)  # at least twice intensity E[J^0.5]

    def more_volatile(self, by: float) -> "Model":
        """The model with its volatility higher by this much, which defines its vega."""
        raise ValueError(f"{self!r} has no vega; jh.sensitivities gives its other slopes")

    def after(self, time: float, variance: Values = None) -> "Model":
        """The model as seen from a later date, given the variance then."""
        return self
