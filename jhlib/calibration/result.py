"""What a calibration found, and how far to trust it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jhlib.calibration.search import Problem, Solution, search
from jhlib.checks import Array, Values, count, numbers
from jhlib.market import Market
from jhlib.quotes.table import Quotes, html_report


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `calibrate`. After two stages, `first_stage` is the constant-sigma fit."""

    quotes: Quotes
    american: bool
    _problem: Problem
    _solution: Solution
    first_stage: "Fit | None" = None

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
        """Half the weighted sum of squared residuals."""
        return self._problem.objective(self._solution.prices)

    @property
    def rms(self) -> float:
        """The root mean square of the residuals, unweighted."""
        return float(np.sqrt(np.mean(self.residuals**2)))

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
        table, weights = self.quotes.table, self._problem.weights
        spare = max(int(np.count_nonzero(weights)) - self._solution.x.size, 1)
        # A true price that is anywhere between bid and ask has a variance of spread^2 / 12.
        variance = np.fmax((table.ask - table.bid) ** 2 / 12, self._problem.price_error**2)
        return float(np.sqrt(max(2 * self.objective / spare, (weights * variance).mean())))

    @property
    def parameters(self) -> Any:
        """A DataFrame of each parameter's value, standard error, bounds and verdict.

        The errors are linear estimates that take the quotes' errors to be independent, with
        variances inverse to the weights. A parameter is determined "well" if its error is under
        a tenth of its size, "loosely" if under half, and otherwise "poorly".
        """
        import pandas as pd

        free, x = self._problem.parameters, self._solution.x
        scaled = np.sqrt(self._problem.weights)[:, None] * self.jacobian * free.scale
        _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
        singular = np.maximum(singular, max(1e-12 * singular[0], 1e-100))
        error = self._noise * free.scale * np.linalg.norm(directions.T / singular, axis=1)
        relative = error / np.maximum(np.abs(x), free.scale / 10)
        bounds = self.on_bounds
        columns = {
            "value": x,
            "standard error": np.where(relative < 1e4, error, np.inf),
            "determined": np.select(
                [relative < 0.1, relative < 0.5], ["well", "loosely"], "poorly"
            ),
            "lower": free.lower,
            "upper": free.upper,
            "on bound": [bounds.get(name, "") for name in free.names],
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
        if noise is None:
            noise = self._noise / np.sqrt(np.where(problem.weights > 0, problem.weights, np.inf))
        noise = per_quote("noise", noise, len(self.quotes))
        enough = 1e-3 * float(np.mean(problem.weights * noise**2))
        fits = []
        for _ in range(count("draws", draws, 1, 1000)):
            shaken = replace(problem, target=rng.normal(problem.target, noise))
            found = search(shaken, self._solution.x, enough)
            fits.append(Fit(self.quotes, self.american, problem, found))
        return fits

    def _summary(self) -> list[str]:
        table, style = self.table, "American" if self.american else "European"
        worst = table.loc[table.error.abs().idxmax()]
        outcome = "converged" if self.converged else f"NOT converged, as {self._solution.failure}"
        name = type(self.market.model).__name__
        lines = [
            f"{name} fitted to {len(table):,} {style} quotes: {outcome}.",
            f"Root mean square error {self.rms:.3g}; largest {worst.error:+.3g}, on the "
            f"{worst.kind} with strike {worst.strike:g} and expiry {worst.expiry:.3g}.",
        ]
        if quoted := table["half-spreads"].count():
            inside = (table["half-spreads"].abs() <= 1).sum()
            lines.append(f"{inside:,} of {quoted:,} model prices are between bid and ask.")
        if bounds := self.on_bounds:
            lines.append(f"On a bound: {', '.join(f'{k} ({v})' for k, v in bounds.items())}.")
        return lines

    def __repr__(self) -> str:
        shown = self.parameters.to_string(float_format="{:.4g}".format)
        return "\n".join([*self._summary(), shown])

    def _repr_html_(self) -> str:
        return html_report(self._summary(), self.parameters)


def per_quote(name: str, values: Values, size: int) -> Array:
    """One number, at least zero, for each quote."""
    checked = numbers(name, values, 0)
    if np.shape(checked) not in ((), (size,)):
        raise ValueError(f"{name} needs a number for each of {size} quotes, got {checked.shape}")
    return np.broadcast_to(checked, size)
