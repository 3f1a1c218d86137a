"""Bounded least squares that spends few evaluations on American prices.

European prices are far cheaper, and the premium for early exercise changes slowly with the
parameters. So each round replaces the premium by its tangent, solves that problem in full, and
checks the answer with exact prices. Value and slope agree where the rounds come to rest, so that
point also solves the exact problem.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from jhlib.calibration.parameters import Parameters
from jhlib.calibration.quote_prices import ROUGH, QuotePrices
from jhlib.calibration.volatility_scale import VolatilityScale
from jhlib.checks import Array
from jhlib.pricing.pide import ACCURACY
from jhlib.progress import count_trial

MAX_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise half the sum of weights * miss^2, in money or on a `scale` of volatility."""

    prices: QuotePrices
    parameters: Parameters
    target: Array
    weights: Array
    max_steps: int
    scale: VolatilityScale | None = None

    def measure(self, prices: Array) -> tuple[Array, Array]:
        """Prices in the unit of the misses, and the slope of that in each price."""
        return self.scale.smooth(prices) if self.scale else (prices, np.ones(prices.size))

    @cached_property
    def _aim(self) -> Array:
        return self.measure(self.target)[0]

    def misses(self, prices: Array) -> Array:
        return self.measure(prices)[0] - self._aim

    def objective(self, prices: Array) -> float:
        return float(self.weights @ self.misses(prices) ** 2) / 2

    def price_weights(self, prices: Array) -> Array:
        """The weights on errors in money that amount to the same, near these prices."""
        return self.weights * self.measure(prices)[1] ** 2

    @property
    def price_error(self) -> float:
        """How far the grid may put a price out."""
        return ACCURACY * self.parameters.origin.spot


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a search ended. `failure` says why, if it did not converge."""

    x: Array
    prices: Array
    jacobian: Array
    steps: int
    failure: str


def _jacobian(function: Callable[[Array], Array], x: Array, parameters: Parameters) -> Array:
    steps = 1e-6 * np.maximum(np.abs(x), 5 * parameters.scale)
    steps = np.where(x + steps > parameters.upper, -steps, steps)
    here = function(x)
    return np.column_stack([function(x + step) - here for step in np.diag(steps)]) / steps


def _remembered(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    cached = lru_cache(256)(lambda key: function(np.frombuffer(key)))
    return lambda x: cached(x.tobytes())


class _Search:
    def __init__(self, problem: Problem, enough: float) -> None:
        self.problem, self.parameters, self.steps = problem, problem.parameters, 0
        # A forward equation's prices jitter as its grid changes, so finer progress is not real.
        self.share, blur = (1e-3, 0.15) if problem.prices.local else (1e-8, 1e-3)
        self.enough = max(enough, problem.objective(problem.target + blur * problem.price_error))
        self.quick = _remembered(lambda x: problem.prices.quick(self.parameters.market(x)))
        self.quick_slope = _remembered(lambda x: _jacobian(self.quick, x, self.parameters))

    def check(self, x: Array) -> Array:
        """Exact prices, or hopeless ones at a trial point that is too wild to price."""
        try:
            return self.problem.prices.exact(self.parameters.market(x))
        except ValueError:
            return np.full(self.problem.target.size, 1e100)

    def premium_slope(self, x: Array, accuracy: float) -> Array:
        """The derivatives of what early exercise adds to the quick prices."""
        pricer, parameters = self.problem.prices, self.parameters
        early = _jacobian(
            lambda z: pricer.exercisable(parameters.market(z), accuracy), x, parameters
        )
        return early - pricer.early_rows[:, None] * self.quick_slope(x)

    def solve_tangent(
        self, x: Array, prices: Array, slope: Array, low: Array, high: Array
    ) -> tuple[Array, Array, bool]:
        """The best point from `low` to `high`, its expected prices, and whether steps sufficed."""
        problem, parameters = self.problem, self.parameters
        origin, root = self.quick(x), np.sqrt(problem.weights)
        # Along a curved valley the premium follows the European prices rather than a straight line
        # in the parameters, so the move is read off those prices as far as they can show it.
        read, unread = np.zeros(slope.T.shape), np.eye(x.size)
        if slope.any():
            here = self.quick_slope(x)
            read = parameters.scale[:, None] * np.linalg.pinv(here * parameters.scale, 1e-5)
            unread -= read @ here
        unit = np.sqrt(problem.weights.mean()) * parameters.origin.spot / 100
        # A constant last residual turns the solver's relative tolerance into an absolute one too.
        ballast = np.sqrt(2 * self.enough / self.share)

        def expected(z: Array) -> Array:
            change = self.quick(z) - origin
            return prices + change + slope @ (read @ change + unread @ (z - x))

        def residuals(z: Array) -> Array:
            count_trial()
            try:
                return np.append(root * problem.misses(expected(z)), ballast) / unit
            except ValueError:  # a trial too wild to price: the solver takes a shorter step
                return np.full(root.size + 1, np.inf)

        def jacobian(z: Array) -> Array:
            change = self.quick_slope(z)
            rows = np.sqrt(problem.price_weights(expected(z)))[:, None]
            rows = rows * (change + slope @ (read @ change + unread))
            return np.vstack([rows, np.zeros(z.size)]) / unit

        box = np.fmax(parameters.lower, low), np.fmin(parameters.upper, high)
        found = scipy.optimize.least_squares(
            residuals,
            x.clip(*box),
            jacobian,
            box,
            ftol=self.share,
            xtol=max(self.share / 10, 1e-10),
            gtol=1e-13,
            x_scale=parameters.scale,
            max_nfev=problem.max_steps - self.steps + 1,
        )
        self.steps += found.nfev - 1
        return found.x, expected(found.x), found.status > 0


def _descend(problem: Problem, x: Array, enough: float) -> Solution:
    state, parameters, pricer = _Search(problem, enough), problem.parameters, problem.prices
    prices, radius, accuracy = pricer.exact(parameters.market(x)), np.inf, ROUGH
    slope = state.premium_slope(x, accuracy)
    failure = f"{MAX_ROUNDS} rounds of correcting the prices did not settle"
    for _ in range(MAX_ROUNDS):
        reach = radius * parameters.scale
        trial, expected, finished = state.solve_tangent(x, prices, slope, x - reach, x + reach)
        found = expected if pricer.by_formula else state.check(trial)
        before, stride = problem.objective(prices), np.abs((trial - x) / parameters.scale).max()
        promised, gained = before - problem.objective(expected), before - problem.objective(found)
        if gained > 0:
            x, prices = trial, found
        at_rest = promised <= max(state.share, 1e-5) * before + state.enough
        # A surprise within the error of the prices is not worth another dear round.
        resolved = pricer.local and np.abs(found - expected).max() <= problem.price_error
        if finished and (pricer.by_formula or at_rest or resolved):
            failure = ""
            break
        if not finished or state.steps >= problem.max_steps:
            failure = f"it ran out of its {problem.max_steps:,} steps (max_steps=)"
            break
        # A rough slope serves while it keeps its promises; then a fine one; then shorter steps.
        kept = abs(gained - promised) < promised / 4
        if kept:
            radius = max(radius, 2 * stride)
        elif accuracy == ACCURACY and gained < promised / 2:
            radius = stride / 3
        if gained > 0 or accuracy == ROUGH:
            accuracy = accuracy if kept else ACCURACY
            slope = state.premium_slope(x, accuracy)
    return Solution(x, prices, state.quick_slope(x) + slope, state.steps, failure)


def profile(
    problem: Problem, solution: Solution, held: Array, enough: float
) -> tuple[Array, float]:
    """The best point with the parameters `held` where that is not NaN, and its objective."""
    state, x = _Search(replace(problem, max_steps=30), enough), solution.x
    play = 1e-6 * problem.parameters.scale
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        slope = solution.jacobian - state.quick_slope(x)
        point, prices, _ = state.solve_tangent(x, solution.prices, slope, held - play, held + play)
    return point, problem.objective(prices)


def search(problem: Problem, x: Array, enough: float = 0.0) -> Solution:
    """Descend from x until a round promises next to nothing, or less than `enough`."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", UserWarning)
        solution = _descend(problem, x, enough)
    if doubts:  # about trial points: let the pricer repeat any that hold at the end
        problem.prices.exact(problem.parameters.market(solution.x))
    return solution
