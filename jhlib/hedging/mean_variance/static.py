"""Ahn and Wilmott's static hedge: quoted options, held to expiry on top of the dynamic hedge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from jhlib.checks import Array, Values, count, number, numbers, one_each
from jhlib.contracts import SAME_TIME, Claim, Option, check_claim, check_european, check_options
from jhlib.hedging.mean_variance.moment_equations import Hedger, moments
from jhlib.market import Market, World, check_market
from jhlib.numerics.convex_programs import least_quadratic
from jhlib.pricing.pide.grid import ACCURACY

MAX_OPTIONS = 40
RIDGE = 1e-9  # of each variance: buying and selling one option would otherwise be singular
NOISE = 0.01  # a ratio of profit to deviation that errors in the means cannot reach


@dataclass(frozen=True, eq=False)
class StaticPosition:
    """One claim sold and some options held: the mean and variance of it all, and their cost."""

    quantities: Array
    mean: float
    variance: float
    cost: float

    def value(self, xi: float) -> float:
        """mean - cost - xi * standard deviation. The seller asks minus this for the claim."""
        return self.mean - self.cost - number("xi", xi, 0) * self.variance**0.5


def _name(option: Option) -> str:
    return f"{type(option).__name__}({option.strike:g}, {option.expiry:g})"


def _least_quadratic(covariance: Array, gains: Array) -> Array:
    """The x >= 0 that minimises x' covariance x / 2 - gains' x."""
    variances = np.diag(covariance)
    scale = np.sqrt(variances + 1e-12 * variances.max() + 1e-30)
    hessian = covariance / np.outer(scale, scale) + RIDGE * np.eye(scale.size)
    found = least_quadratic(hessian, gains / scale, np.zeros((0, scale.size)), np.zeros(0))
    return np.maximum(found, 0) / scale


class StaticHedging:
    """The choice of options to hold against one claim sold (Ahn and Wilmott, sections 14 and 19).

    Up to 40 European options that expire with the claim are bought at `ask` and sold at `bid`.
    Building the problem solves for `means` and `covariance`, the claim first, all held long and
    hedged as in `mean_variance`. Every question after that is a small convex problem.

    >>> import jhlib as jh
    >>> world = jh.World(jh.JumpToZero(0.2, intensity=0.05), drift=-0.05)
    >>> claim, market = jh.KnockOut(jh.Call(100, 0.25), up=120), jh.Market(world.model)
    >>> calls = [jh.Call(80, 0.25), jh.Call(120, 0.25)]
    >>> problem = StaticHedging(claim, calls, [21.01, 0.11], [21.05, 0.32], market, world)
    >>> best = problem.best_value(xi=0.5)
    >>> best.quantities.round(2), round(best.value(0.5), 3)
    (array([ 0.32, -0.7 ]), -4.296)
    """

    def __init__(
        self,
        claim: Claim,
        options: Sequence[Option],
        bid: Values,
        ask: Values,
        market: Market,
        world: World | None = None,
        delta: str = "optimal",
        *,
        accuracy: float = ACCURACY,
    ) -> None:
        check_claim(claim)
        check_options(options, one_strike=True)
        check_european("mean-variance hedging", claim, *options)
        check_market(market, world, one_spot=True)
        count("the number of options", len(options), 1, MAX_OPTIONS)
        self.options = tuple(options)
        self.bid, self.ask = self._each("bid", bid, 0), self._each("ask", ask, 0)
        for option, low, high in zip(options, self.bid, self.ask, strict=True):
            if abs(option.expiry - claim.expiry) > SAME_TIME:
                raise ValueError(f"{_name(option)} must expire with the claim, at {claim.expiry:g}")
            if low > high:
                raise ValueError(f"{_name(option)} has a bid of {low:g}, above its ask of {high:g}")
        hedger = Hedger.of(market, world, delta)
        means, covariance = moments(hedger, claim, options, np.array([market.spot]), accuracy)
        # Extrapolation can leave a riskless mixture with a variance just below zero.
        variances, mixtures = np.linalg.eigh(covariance[..., 0])
        self.means = means[:, 0]
        self.covariance = (mixtures * np.maximum(variances, 0)) @ mixtures.T

        # The trades, each done in an amount >= 0: sell the claim, buy an option, sell an option.
        unit = np.eye(len(options) + 1)
        trades = np.vstack([-unit[:1], unit[1:], -unit[1:]])
        self._risk = trades @ self.covariance @ trades.T
        self._edge = np.concatenate([self.means[1:] - self.ask, self.bid - self.means[1:]])

    def _each(self, name: str, values: Values, low: float = -np.inf) -> Array:
        checked = np.atleast_1d(numbers(name, values, low))
        return one_each(name, checked, len(self.options), "options", shared=())

    def position(self, quantities: Values) -> StaticPosition:
        """The outcome of holding these quantities of the options."""
        held = self._each("quantities", quantities)
        weights = np.append(-1, held)
        cost = held @ np.where(held > 0, self.ask, self.bid)
        variance = max(weights @ self.covariance @ weights, 0)
        return StaticPosition(held, float(weights @ self.means), float(variance), float(cost))

    def _net(self, amounts: Array) -> StaticPosition:
        return self.position(np.subtract(*amounts.reshape(2, -1)))

    def _frontier(self, tolerance: float) -> StaticPosition:
        """The position with the largest tolerance * (mean - cost) - variance / 2."""
        gains = tolerance * self._edge - self._risk[1:, 0]
        return self._net(_least_quadratic(self._risk[1:, 1:], gains))

    def _bargain(self) -> tuple[float, str]:
        """The best ratio of profit to deviation from the options alone, and the main trades."""
        amounts = _least_quadratic(self._risk[1:, 1:], self._edge)
        profits = self._edge * amounts
        ratio, parts = float(np.sqrt(max(profits.sum(), 0))), profits
        # Profit and variance are equal here, unless only the ridge limits the size: an arbitrage.
        if ratio > NOISE and amounts @ self._risk[1:, 1:] @ amounts < profits.sum() / 2:
            ratio, parts = np.inf, amounts  # every leg matters, also one that loses
        trades = [
            f"{verb} {_name(option)} at {price:g} (its mean is {round(mean, 8):z.4g})"
            for verb, prices in (("buying", self.ask), ("selling", self.bid))
            for option, price, mean in zip(self.options, prices, self.means[1:], strict=True)
        ]
        main = [trades[i] for i in np.argsort(-parts)[:3] if parts[i] > 0.1 * parts.max()]
        return ratio, " and ".join(main)

    @property
    def least_xi(self) -> float:
        """At or below this xi, the quotes reward unlimited positions in the options."""
        return self._bargain()[0]

    def best_value(self, xi: float) -> StaticPosition:
        """The position with the largest mean - cost - xi * standard deviation."""
        xi = number("xi", xi, high=1e6, above=0)
        ratio, trades = self._bargain()
        if ratio == np.inf:
            raise ValueError(
                f"the value is unbounded at any xi: {trades}, suitably hedged, is a profit "
                "without risk; check the quotes"
            )
        if xi <= ratio * (1 + 1e-6):
            raise ValueError(
                f"the value is unbounded at xi={xi:g}: {trades}, suitably hedged, earns "
                f"{ratio:.4g} standard deviations at any size; raise xi, or check the quote"
            )

        def excess(tolerance: float) -> float:  # zero where the two objectives have one slope
            return xi * tolerance - self._frontier(tolerance).variance ** 0.5

        tolerance = 1e-6 * (self.covariance[0, 0] ** 0.5 + 1e-9) / xi
        if excess(tolerance) < 0:
            while excess(10 * tolerance) < 0:
                tolerance *= 10
            tolerance = scipy.optimize.brentq(
                excess, tolerance, 10 * tolerance, xtol=1e-9 * tolerance
            )
        return self._frontier(tolerance)

    def least_variance(self) -> StaticPosition:
        """The position with the least variance, whatever it costs."""
        return self._frontier(0.0)

    def best_ratio(self, premium: float) -> StaticPosition:
        """The largest (premium + mean - cost) / standard deviation, if the claim fetches that."""
        premium = number("premium", premium)
        amounts = _least_quadratic(self._risk, np.append(premium - self.means[0], self._edge))
        if amounts[0] > 0:
            return self._net(amounts[1:] / amounts[0])
        trades = self._bargain()[1]
        raise ValueError(
            f"a premium of {premium:g} is too low for a best ratio: "
            + (f"ever more of {trades} always improves it" if trades else "every position loses")
        )
