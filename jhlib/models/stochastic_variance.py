"""Models in which the variance v of the stock is a second random factor."""

import cmath
import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Self, TypeAlias

import numpy as np
from numpy.random import Generator
from scipy.special import exprel, log1p

from jhlib.checks import Array, Range, Values, changed, numbers
from jhlib.kernels import in_place, inner, kernel
from jhlib.models.base import JUMPS_PER_STEP, MAX_VOLATILITY, Bounds, Jumps, Model, Move
from jhlib.models.jump_diffusion import INTENSITY, LOGNORMAL_JUMPS
from jhlib.models.jumps import DoubleExponentialJumps, JumpMean, JumpStd, LognormalJumps

Heston: TypeAlias = tuple[float, float, float, float]  # kappa, theta, vol_of_vol and rho
Variance: TypeAlias = Annotated[float, Range(0, MAX_VOLATILITY**2)]

VARIANCE_STEP = 1 / 100  # years; short enough for a Brownian bridge to ignore the change in v
VARIANCE, KAPPA = Bounds(1e-4, 4.0, 0.01), Bounds(0.01, 30.0, 1.0)

_EXP_SERIES = np.array([(-1.0) ** n / math.factorial(n + 2) for n in range(13)])
_ATANH_SERIES = 1 / (2 * np.arange(9.0) + 3)


class TwoFactorModel(Model):
    """A model whose log moments are linear in today's variance `v0`, which reverts at `kappa`."""

    v0: Variance
    kappa: Annotated[float, Range(0, 1_000)]

    @property
    def variance(self) -> Values:
        return self.v0

    @property
    def longest_step(self) -> float:
        return 1 / max(1 / VARIANCE_STEP, 10 * self.kappa, self.intensity / JUMPS_PER_STEP)

    def memory(self, time: Values) -> Values:
        """(1 - exp(-kappa t)) / kappa: how much a unit of v adds to the variance of log S."""
        return time * exprel(-self.kappa * time)

    @abstractmethod
    def affine_terms(self, z: Values, time: Values) -> tuple[Values, Values]:
        """(a, b) such that `log_moment` is a + b v; a is infinite if a real moment is."""

    def log_moment(self, z: Values, time: float) -> Values:
        level, loading = self.affine_terms(z, time)
        exponent = level + loading * self.v0
        return exponent if np.iscomplexobj(z) else exponent.real

    def more_volatile(self, by: float) -> Self:
        return self.after(0, (np.sqrt(self.v0) + by) ** 2)

    def after(self, time: float, variance: Values = None) -> Self:
        if variance is None:
            if time:
                raise ValueError(
                    f"a later date needs the variance then as well as the spot, got none for "
                    f"{self!r}; pass variance=, or simulate a world with a stochastic variance"
                )
            return self
        return changed(self, v0=numbers("variance", variance, 0))


@inner()
def _size(z: complex) -> float:
    return z.real**2 + z.imag**2


@inner()
def _over(top: complex, bottom: complex) -> complex:
    return top * bottom.conjugate() * (1 / _size(bottom))


@inner()
def _series(coefficients: Array, y: complex) -> complex:
    total = 0j
    for n in range(coefficients.size - 1, -1, -1):
        total = total * y + coefficients[n]
    return total


@in_place(fastmath={"contract"})
def _bates_terms(terms: Array, heston: Heston, jumps: tuple[float, float, float, float]) -> None:
    """Replace rows of z and of times by the `affine_terms`, with no 0/0 and no cancellation.

    With exp(-root t) and never its inverse, the logarithm stays on its principal branch.
    """
    (kappa, theta, eta, rho), (intensity, mean, std, compensator) = heston, jumps
    for i in range(terms.shape[1]):
        z, t, terms[0, i], terms[1, i] = terms[0, i], terms[1, i].real, 0, 0
        w, b = z * (z - 1), kappa - rho * eta * z
        if w == 0:
            continue
        square = kappa**2 + eta * z * (eta - 2 * kappa * rho - eta * (1 - rho**2) * z)
        root = cmath.sqrt(square)
        if _size(root * t) < 0.1:
            lost = root * t * t * _series(_EXP_SERIES, root * t)
            span = t - lost
        else:
            span = _over(1 - cmath.exp(-root * t), root)
            lost = t - span
        if _size(root + b) > _size(root - b) or eta == 0:
            gap = _over(-w, root + b) if _size(root + b) > 1e-200 else 0j  # (root - b) / eta^2
        else:
            gap = (root - b) / max(eta**2, 1e-200)
        y = -0.5 * eta**2 * gap * span
        if z.imag == 0 and w.real > 0:
            turned = square.real < 0 and abs(root) * t / 2 >= math.atan2(abs(root), -b.real)
            if turned or (square.real >= 0 and y.real <= -1):
                terms[0, i] = np.inf
                continue
        if _size(y) < 0.05:  # short = 1 - log(1 + y) / y
            s = _over(y, 2 + y)
            short = s - (1 - s) * s * s * _series(_ATANH_SERIES, s * s)
        else:
            log = complex(0.5 * math.log(_size(1 + y)), math.atan2(y.imag, 1 + y.real))
            short = 1 - _over(log, y)
        moment = cmath.exp(z * (mean + 0.5 * std**2 * z)) if intensity else 1
        jumped = t * (intensity * (moment - 1) - compensator * z)
        terms[0, i] = jumped - kappa * theta * gap * (lost + span * short)
        terms[1, i] = _over(0.5 * w * span, 1 + y)


@kernel(error_model="numpy", fastmath=True)
def _heston_step(
    rng: Generator, variance: Array, drift: float, step: float, memory: float, heston: Heston
) -> tuple[Array, Array, Array]:
    """Andersen's quadratic-exponential step: the change in log S, its variance, and the new v.

    The new v has the right mean and variance and is never negative. It is written as
    mean + deviation * shock, so that eta = 0 needs no special case.
    """
    kappa, theta, eta, rho = heston
    change, spread = np.empty(variance.size), np.empty(variance.size)
    moved, shock = np.empty(variance.size), np.empty(variance.size)
    for i in range(variance.size):
        moved[i], change[i] = rng.standard_normal(), rng.standard_normal()
    pull = kappa * memory
    scale, floor = eta**2 * memory * (1 - pull), eta**2 * memory * pull * theta / 2
    for i in range(variance.size):  # free of branches, so that it runs on vectors
        mean, normal = variance[i] + pull * (theta - variance[i]), moved[i]
        spread[i] = math.sqrt(scale * variance[i] + floor)
        ratio = min(spread[i] / max(mean, 1e-100), 1.4)
        root = math.sqrt(1 - ratio**2 / 2)
        share = 0.5 / (1 + root)
        shock[i] = 2 * math.sqrt(root * share) * normal + ratio * share * (normal**2 - 1)
    for i in range(variance.size):  # near zero: an atom there and an exponential tail
        mean = variance[i] + pull * (theta - variance[i])
        if spread[i] > 1.22 * mean and mean > 0:
            alive = 2 * mean**2 / (mean**2 + spread[i] ** 2)
            tail = math.erfc(moved[i] / math.sqrt(2)) / 2
            landed = mean / alive * math.log(alive / tail) if tail < alive else 0.0
            shock[i] = (landed - mean) / spread[i]
    for i in range(variance.size):
        surprise = spread[i] * shock[i]
        moved[i] = max(variance[i] + pull * (theta - variance[i]) + surprise, 0.0)
        expected = max(variance[i] * memory + theta * (step - memory), 0.0)
        spread[i] = max(expected + surprise * step / 2, 0.0)
        own = math.sqrt((1 - rho**2) * spread[i]) * change[i]
        change[i] = drift - spread[i] / 2 + rho * math.sqrt(expected) * shock[i] + own
    return change, spread, moved


@dataclass(frozen=True)
class Bates(TwoFactorModel):
    """Heston's (1993) variance with Merton's jumps (Bates, 1996).

    dv = kappa (theta - v) dt + vol_of_vol sqrt(v) dZ, where Z has correlation `rho` with the
    stock. Without jumps it is Heston's model. Paths take the quadratic-exponential step of
    Andersen (2008), a hundredth of a year at most.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Bates(0.04, 1.5, 0.04, 0.3, -0.7), spot=100, rate=0.05)
    >>> round(jh.price(jh.Call(100, 0.02), market), 8)
    1.17751562
    """

    v0: float
    kappa: float
    theta: Variance
    vol_of_vol: Annotated[float, Range(0, 20)]
    rho: Annotated[float, Range(-1, 1)]
    intensity: float = 0.0
    jump_mean: JumpMean = 0.0
    jump_std: JumpStd = 0.0
    bounds: ClassVar = {
        "v0": VARIANCE,
        "kappa": KAPPA,
        "theta": VARIANCE,
        "vol_of_vol": Bounds(0.01, 5.0, 0.1),
        "rho": Bounds(-0.99, 0.99, 0.1),
        **LOGNORMAL_JUMPS,
    }

    @cached_property
    def jumps(self) -> LognormalJumps:  # type: ignore[override]
        return LognormalJumps(self.jump_mean, self.jump_std)

    @property
    def _heston(self) -> Heston:
        return self.kappa, self.theta, self.vol_of_vol, self.rho

    def affine_terms(self, z: Values, time: Values) -> tuple[Values, Values]:
        terms = np.empty((2, *np.broadcast(z, time).shape), complex)
        terms[0], terms[1] = z, time
        jumps = self.intensity, self.jump_mean, self.jump_std, self.compensator
        _bates_terms(terms.reshape(2, -1), self._heston, jumps)
        return terms[0], terms[1]

    def without_fixed_jumps(self) -> tuple[Model, float] | None:
        if self.jump_std or not self.intensity:
            return None
        return changed(self, intensity=0.0, compensator=0.0), self.jump_mean

    def diffusion_covariance(
        self, spot: Values, time: float, variance: Values = None
    ) -> tuple[Values, Values, Values]:
        v = self.after(time, variance).v0
        return v, self.rho * self.vol_of_vol * v, self.vol_of_vol**2 * v

    def move(
        self, rng: Generator, time: float, step: float, growth: float, spot: Array, variance: Values
    ) -> Move:
        drift, memory = growth - self.compensator * step, self.memory(step)
        change, spread, moved = _heston_step(rng, variance, drift, step, memory, self._heston)
        return Move(change, spread, self.draw_jumps(rng, spot.size, step), moved)


@dataclass(frozen=True)
class BarndorffNielsenShephard(TwoFactorModel):
    """A variance that decays between jumps and takes the price with it when it jumps.

    dv = -kappa v dt + dZ, and log S moves by rho dZ besides its diffusion (Barndorff-Nielsen and
    Shephard, 2001, in the form used by Cont, Tankov and Voltchkova). Z jumps `intensity` times a
    year by exponential amounts of mean `variance_jump`. `rho` is a leverage, not a correlation.
    Paths are exact.

    >>> import jhlib as jh
    >>> model = jh.BarndorffNielsenShephard(0.04, kappa=2, rho=-2, intensity=3, variance_jump=0.04)
    >>> round(jh.greeks(jh.Call(1, 0.5), jh.Market(model, spot=1, rate=0)).delta, 4)
    0.6053
    """

    v0: float
    kappa: float
    rho: Annotated[float, Range(-1000, 0)]
    intensity: float
    variance_jump: Variance
    bounds: ClassVar = {
        "v0": VARIANCE,
        "kappa": KAPPA,
        "rho": Bounds(-50.0, 0.0, 1.0),
        "intensity": INTENSITY,
        "variance_jump": VARIANCE,
    }

    @cached_property
    def compensator(self) -> float:
        leverage = self.rho * self.variance_jump
        return self.intensity * leverage / (1 - leverage)

    def affine_terms(self, z: Values, time: Values) -> tuple[Values, Values]:
        z = np.asarray(z, complex)
        loading = 0.5 * z * (z - 1) * self.memory(time)
        if not self.intensity:
            return np.zeros_like(loading), loading
        # A jump at a time s before the end multiplies the moment by 1 / (p - q memory(s)).
        p = 1 - self.variance_jump * self.rho * z
        q = 0.5 * self.variance_jump * z * (z - 1)
        exists = (z.imag != 0) | (np.minimum(p.real, (p - self.variance_jump * loading).real) > 0)
        with np.errstate(all="ignore"):
            rate = self.kappa * p - q
            integral = (log1p(-self.variance_jump * loading / p) + self.kappa * time) / rate
            # Where that is near 0/0, the same thing as a multiple of log(1 + y) / y.
            span = time * exprel(self.kappa * time) / p
            y = rate * span
            ratio = np.where(np.abs(y) < 1e-17, 1, log1p(y) / y)
            integral = np.where(np.abs(y) < 0.5, span * ratio, integral)
            level = self.intensity * (integral - time) - self.compensator * time * z
        return np.where(exists, level, np.inf), loading

    def diffusion_covariance(
        self, spot: Values, time: float, variance: Values = None
    ) -> tuple[Values, Values, Values]:
        return self.after(time, variance).v0, 0.0, 0.0

    def jump_nodes(self, count: int = 256) -> tuple[Array, Array, Array]:
        falls, weights = DoubleExponentialJumps(0, 2, 1).nodes(2 * count)
        changes = -self.variance_jump * np.log(falls)
        return np.exp(self.rho * changes), changes, self.intensity * weights

    def move(
        self, rng: Generator, time: float, step: float, growth: float, spot: Array, variance: Values
    ) -> Move:
        path, when = Jumps.arrivals(rng, spot.size, self.intensity * step)
        rise, left = rng.exponential(self.variance_jump, path.size), step * (1 - when)
        spread, moved = variance * self.memory(step), variance * math.exp(-self.kappa * step)
        np.add.at(spread, path, rise * self.memory(left))
        np.add.at(moved, path, rise * np.exp(-self.kappa * left))
        change = growth - self.compensator * step - spread / 2
        change += np.sqrt(spread) * rng.standard_normal(spread.size)
        return Move(change, spread, Jumps(path, when, self.rho * rise, rise), moved)
