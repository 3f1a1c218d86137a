"""The likelihood of a series of returns, the search for its maximum, and its curvature there."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import scipy

from jhlib.calibration.parameters import Parameters
from jhlib.calibration.return_density import log_density
from jhlib.checks import Array
from jhlib.market import MAX_RATE
from jhlib.progress import count_trial

BINS = 150
REFUSED = -1e4  # the log density of any return under a model that cannot exist


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of a vector x: the model's free parameters, then the drift."""

    parameters: Parameters
    returns: Array
    counts: Array  # how many returns each entry stands for
    time: float
    unit: float

    @property
    def box(self) -> Array:
        """Rows of lower and upper bounds."""
        free = self.parameters
        return np.array([[*free.lower, -MAX_RATE], [*free.upper, MAX_RATE]])

    @property
    def small(self) -> Array:
        """Above this size the search moves a parameter by ratios, and below it by sums."""
        return np.append(self.parameters.scale / 30, 1.0)

    def densities(self, x: Array) -> tuple[Array, Array]:
        """`log_density` of each return."""
        count_trial()
        try:
            model = self.parameters.market(x[:-1]).model
            return log_density(model, self.returns - x[-1] * self.time, self.time, self.unit)
        except ValueError:
            return np.full(self.returns.size, REFUSED), np.ones(self.returns.size, bool)

    def __call__(self, x: Array) -> float:
        return float(self.counts @ self.densities(x)[0])

    def binned(self) -> "Likelihood":
        """Nearly the same function at a fraction of the cost: close returns are taken together."""
        place = np.arcsinh(4 * self.returns / self.unit)
        _, group = np.unique(np.floor(place * BINS / np.ptp(place)), return_inverse=True)
        counts = np.bincount(group)
        return replace(self, returns=np.bincount(group, self.returns) / counts, counts=counts)

    def promising(self, count: int, drift: float) -> list[Array]:
        """The likeliest of many points strewn over every order of size that the bounds allow."""
        low, high = np.arcsinh(self.box / self.small)
        strewn = np.random.default_rng(0).uniform(low, high, (25 * (count + 4), low.size))
        points = self.small * np.sinh(strewn)
        points[:, -1] = drift
        return sorted(points, key=self, reverse=True)[:count]

    def climb(self, x: Array) -> tuple[Array, bool]:
        """The nearest maximum, and whether the search came to rest there."""

        def point(u: Array) -> Array:
            return (self.small * np.sinh(u)).clip(*self.box)

        found = scipy.optimize.minimize(
            lambda u: -self(point(u)) / self.counts.sum() * 100,
            np.arcsinh(x / self.small),
            method="SLSQP",
            bounds=np.arcsinh(self.box / self.small).T,
            options={"ftol": 1e-5 / self.counts.sum(), "eps": 1e-6, "maxiter": 200},
        )
        return point(found.x), bool(found.success)

    def errors(self, x: Array, free: Array, lags: int) -> tuple[Array, Array]:
        """Standard errors of the `free` entries: from the Hessian, and Newey and West's."""
        room = np.abs(self.box - x).min(axis=0) / 2
        steps = np.minimum(1e-3 * np.hypot(x, self.small), room)[free]
        moves = np.eye(x.size)[free] * steps[:, None]
        scores = np.array([self.densities(x + m)[0] - self.densities(x - m)[0] for m in moves]) / 2
        curvature = np.zeros((steps.size, steps.size))
        for i, j in combinations_with_replacement(range(steps.size), 2):
            along, across = moves[i] + moves[j], moves[i] - moves[j]
            bend = self(x + across) + self(x - across) - self(x + along) - self(x - along)
            curvature[i, j] = curvature[j, i] = bend / 4
        sizes, axes = np.linalg.eigh(curvature)
        covariance = axes / sizes.clip(1e-14) @ axes.T  # a flat direction gets a vast error
        scatter = scores @ scores.T
        for lag in range(1, lags + 1):
            overlap = (1 - lag / (lags + 1)) * scores[:, lag:] @ scores[:, :-lag].T
            scatter += overlap + overlap.T
        found = np.full((2, x.size), np.nan)
        variances = np.abs([np.diag(covariance), np.diag(covariance @ scatter @ covariance)])
        found[:, free] = np.where(variances[0] < 1e11, steps * np.sqrt(variances), np.inf)
        return found[0], found[1]
