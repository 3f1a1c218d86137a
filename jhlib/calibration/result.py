"""What a calibration found, and how far to trust it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.calibration import uncertainty
from jhlib.calibration.search import Problem, Solution, search
from jhlib.calibration.volatility_scale import VolatilityScale
from jhlib.checks import Array, Values, count, numbers, one_each
from jhlib.market import Market
from jhlib.quotes.table import Quotes
from jhlib.reports import Report

SAME_FIT = 0.01  # objectives within this share of each other are as good as each other


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Report):
    """The result of `calibrate`.

    After two stages, `first_stage` is the constant-sigma fit. After several starts, `rivals` holds
    the fits from the others, the best first, and `refused` counts those that could not be priced.
    """

    quotes: Quotes
    american: bool
    _problem: Problem
    _solution: Solution
    first_stage: "Fit | None" = None
    rivals: "tuple[Fit, ...]" = ()
    refused: int = 0

    @property
    def market(self) -> Market:
        """The starting market with the fitted model."""
        return self._problem.parameters.market(self._solution.x)

    @property
    def converged(self) -> bool:
        """Whether the search came to rest. It finds a local minimum: try several starts."""
        return not self._solution.failure

    @property
    def steps(self) -> int:
        """How many trial steps the solver took."""
        return self._solution.steps

    @property
    def residuals(self) -> Array:
        """Model price less quoted price, in the order of `quotes.table`."""
        return self._solution.prices - self._problem.target

    @property
    def objective(self) -> float:
        """Half the weighted sum of squared errors, in money or in volatility points."""
        return self._problem.objective(self._solution.prices)

    @property
    def rms(self) -> float:
        """The root mean square of the residuals, unweighted."""
        return float(np.sqrt(np.mean(self.residuals**2)))

    @cached_property
    def smile(self) -> Any:
        """A DataFrame of the bid, ask, quoted and model volatilities of each quote, in percent.

        They are NaN where the quote determines none. `jhlib.notebook.plot_smile` draws them.
        """
        table = self.quotes.table
        scale = self._problem.scale or VolatilityScale(self.quotes, self.market, self.american)
        prices = {"bid": table.bid, "ask": table.ask, "quoted": table.price}
        prices["model"] = self._solution.prices
        vols = {name: scale.exact(np.asarray(each, float)) for name, each in prices.items()}
        return table[["kind", "strike", "expiry"]].assign(**vols)

    @property
    def vol_rms(self) -> float:
        """The root mean square error in volatility points (1 is 20% against 21%), unweighted."""
        return float(((self.smile.model - self.smile.quoted) ** 2).mean() ** 0.5)

    @property
    def inside_spread(self) -> float:
        """The share of the model's prices that are between bid and ask; NaN without spreads."""
        return float((self.table["half-spreads"].dropna().abs() <= 1).mean())

    @property
    def starts(self) -> Any:
        """A DataFrame of where each start ended, the best first."""
        return pd.DataFrame(
            {"objective": fit.objective, "vol_rms": fit.vol_rms, "converged": fit.converged}
            | dict(zip(fit._problem.parameters.names, fit._solution.x, strict=True))
            for fit in (self, *self.rivals)
        )

    @property
    def jacobian(self) -> Array:
        """The derivative of each price (row) in each of `parameters` (column), to about 0.1%."""
        return self._solution.jacobian

    @property
    def on_bounds(self) -> dict[str, str]:
        """The parameters that ended on a bound, each with "lower" or "upper"."""
        x, free = self._solution.x, self._problem.parameters
        near = 2e-3 * np.minimum(free.scale, free.upper - free.lower)
        sides = np.select([x < free.lower + near, x > free.upper - near], ["lower", "upper"], "")
        return {name: str(side) for name, side in zip(free.names, sides, strict=True) if side}

    @property
    def _noise(self) -> float:
        """The error of a quote of unit weight: the most that misfit, spreads or the grid imply."""
        table, weights = self.quotes.table, self._problem.price_weights(self._solution.prices)
        spare = max(int(np.count_nonzero(weights)) - self._solution.x.size, 1)
        # A true price that is anywhere between bid and ask has a variance of spread^2 / 12.
        variance = np.fmax((table.ask - table.bid) ** 2 / 12, self._problem.price_error**2)
        return float(np.sqrt(max(2 * self.objective / spare, (weights * variance).mean())))

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """The standard errors, and the cautious ones."""
        problem, solution, noise = self._problem, self._solution, self._noise
        misses = np.sqrt(problem.weights) * problem.misses(solution.prices)
        wider = max(noise, uncertainty.noise_in_runs(self.quotes.table, misses))
        cautious = uncertainty.standard_errors(problem, solution, wider)
        rivals = [(rival._solution.x, rival.objective) for rival in self.rivals]
        for x, objective in rivals + uncertainty.valley(problem, solution, wider):
            # In a straight valley, a point that fits k errors worse is at most k errors away.
            worse = np.sqrt(max(2 * (objective - self.objective) / wider**2, 1))
            if worse < 5:
                cautious = np.maximum(cautious, np.abs(x - solution.x) / worse)
        return uncertainty.standard_errors(problem, solution, noise), cautious

    @property
    def parameters(self) -> Any:
        """A DataFrame of each parameter's value, errors, verdict and bounds.

        The standard error is a linear estimate that takes the quotes' errors to be independent,
        with variances inverse to the weights. The cautious error also allows for misses that run
        together along the strikes, for a curved valley, and for rival fits that are as good.
        A parameter is determined "poorly" unless that is under half its size. It is determined
        "well" if that is under a tenth, is near the standard error, and no bound holds it.
        """
        free, x, (error, cautious) = self._problem.parameters, self._solution.x, self._errors
        size = np.maximum(np.abs(x), free.scale / 10)
        bounds = self.on_bounds
        well = (cautious < size / 10) & (cautious < 1.25 * error) & ~np.isin(free.names, [*bounds])
        columns = {
            "value": x,
            "standard error": np.where(error < 1e4 * size, error, np.inf),
            "determined": np.select([well, cautious < size / 2], ["well", "loosely"], "poorly"),
            "lower": free.lower,
            "upper": free.upper,
            "on bound": [bounds.get(name, "") for name in free.names],
            "cautious error": np.where(cautious < 1e4 * size, cautious, np.inf),
        }
        return pd.DataFrame(columns, index=list(free.names))

    @property
    def table(self) -> Any:
        """The quotes with the model's price, its error, and that error in half-spreads.

        An error of at most one half-spread is between bid and ask. Without a spread it is NaN.
        """
        table = self.quotes.table
        half = ((table.ask - table.bid) / 2).clip(lower=1e-12)
        errors = {"error": self.residuals, "half-spreads": self.residuals / half}
        return table.assign(model=self._solution.prices, **errors)

    def alternatives(self, draws: int = 10, *, noise: Values = None, seed: int = 1) -> list["Fit"]:
        """Other parameter sets that these quotes cannot tell from the best.

        Each is fitted to the quotes plus independent normal noise, and then judged against the
        quotes as they are. `noise` is its standard deviation in money, one number or one for each
        quote; by default it is the size that the standard errors assume.
        """
        problem, rng = self._problem, np.random.default_rng(count("seed", seed, 0, 2**63))
        weights = problem.price_weights(self._solution.prices)
        if noise is None:
            noise = self._noise / np.sqrt(np.where(weights > 0, weights, np.inf))
        noise = one_each("noise", numbers("noise", noise, 0), len(self.quotes), "quotes")
        enough = 1e-3 * float(np.mean(weights * noise**2))
        fits = []
        for _ in range(count("draws", draws, 1, 1000)):
            shaken = replace(problem, target=rng.normal(problem.target, noise))
            found = search(shaken, self._solution.x, enough)
            fits.append(Fit(self.quotes, self.american, problem, found))
        return fits

    def _disagreement(self) -> str:
        ends, names = self.starts, list(self._problem.parameters.names)
        level = (1 + SAME_FIT) * self.objective + self._noise**2 / 2
        ranges = ends[names].max() - ends[names].min()
        widest = ranges / np.maximum(ends[names].abs().max(), self._problem.parameters.scale)
        good, worst = (ends.objective <= level).sum(), ends.objective.max()
        line = f"{good} of {len(ends) + self.refused} starts fit this well"
        if worst > level:
            line += f"; the worst has {worst / self.objective:.3g} times the objective"
        line += f"; {self.refused} could not be priced" * bool(self.refused)
        if widest.max() < 0.01:
            return line + ". They agree on every parameter."
        name = widest.idxmax()
        low, high = ends[name].min(), ends[name].max()
        return f"{line}. They disagree most on {name}, from {low:.3g} to {high:.3g}."

    def _report(self) -> tuple[list[str], Any]:
        table, style = self.table, "American" if self.american else "European"
        worst = table.loc[table.error.abs().idxmax()]
        outcome = "converged" if self.converged else f"NOT converged, as {self._solution.failure}"
        name = type(self.market.model).__name__
        lines = [
            f"{name} fitted to {len(table):,} {style} quotes: {outcome}.",
            f"Root mean square error {self.rms:.3g}; largest {worst.error:+.3g}, on the "
            f"{worst.kind} with strike {worst.strike:g} and expiry {worst.expiry:.3g}.",
        ]
        if resolved := self.smile.quoted.count():
            lines.append(f"In volatility points the root mean square error is {self.vol_rms:.3g}.")
        if self._problem.scale and (unused := len(table) - resolved):
            lines.append(f"{unused:,} quotes give no volatility, and have no weight.")
        if quoted := table["half-spreads"].count():
            inside = f"{round(self.inside_spread * quoted):,} of {quoted:,} model prices"
            lines.append(f"{inside} are between bid and ask ({self.inside_spread:.0%}).")
        if (premium := self._problem.prices.premium) is not None:
            lines.append(
                "The premium for early exercise was first removed from each quote, as Black and "
                f"Scholes' model values it: at most {premium.max():.3g}."
            )
        if self.rivals or self.refused:
            lines.append(self._disagreement())
        if bounds := self.on_bounds:
            lines.append(f"On a bound: {', '.join(f'{k} ({v})' for k, v in bounds.items())}.")
        if (self._errors[1] >= 1.25 * self._errors[0]).any():
            lines.append(
                "The standard errors are linear estimates, and too small here: go by the cautious "
                "ones, and see alternatives()."
            )
        return lines, self.parameters
