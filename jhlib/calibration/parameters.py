"""A model's free parameters as a vector, with their bounds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

import numpy as np

from jhlib.checks import Array, choice, instance, numbers
from jhlib.market import Market
from jhlib.models.spline_volatility import SplineVolatility


@dataclass(frozen=True, eq=False)
class Parameters:
    """The free fields of the model in `origin`; a spline's knots stand in for its sigma."""

    origin: Market
    fields: tuple[str, ...]  # the field behind each entry of the vector
    names: tuple[str, ...]
    start: Array
    lower: Array
    upper: Array
    scale: Array

    def market(self, x: Array) -> Market:
        """The market with these values of the parameters."""
        model: Any = self.origin.model
        changes: dict[str, Any] = dict(zip(self.fields, x.tolist(), strict=True))
        if "sigma" in changes and isinstance(model.sigma, SplineVolatility):
            knots = x[np.array(self.fields) == "sigma"].reshape(len(model.sigma.spots), -1)
            changes["sigma"] = replace(model.sigma, values=knots)
        return replace(self.origin, model=replace(model, **changes))

    def scattered(self, count: int) -> Array:
        """Other starts, always the same ones, that cover a wide box around `start` evenly."""
        rng = np.random.default_rng(0)
        offsets = np.array([rng.permutation(count) for _ in self.start]).T * 2 + 1 - count
        offsets = offsets / count
        sizes = np.maximum(self.start, self.scale) * np.exp(1.5 * offsets)
        is_size = (self.lower >= 0) & (self.upper > 1)
        points = np.where(is_size, sizes, self.start + 4 * self.scale * offsets)
        margin = np.minimum(self.scale, self.upper - self.lower) / 10
        return points.clip(self.lower + margin, self.upper - margin)


def _limits(name: str, given: Any) -> tuple[float, float]:
    pair = numbers(f"the bounds of {name}", given)
    if np.shape(pair) != (2,) or pair[0] >= pair[1]:
        raise ValueError(
            f"the bounds of {name} must be (lower, upper) with lower below upper, got {given!r}; "
            "fixed= holds a parameter at its starting value"
        )
    return pair[0], pair[1]


def free_parameters(
    market: Market,
    bounds: Mapping[str, Any] | None,
    fixed: str | Iterable[str],
    start_inside: bool = True,
) -> Parameters:
    """The fields that the model gives bounds for, and that `fixed` does not name."""
    model: Any = market.model
    given = {f.name: getattr(model, f.name) for f in fields(model) if f.name in model.bounds}
    instance("bounds", bounds, Mapping | None, "a dict such as {'jump_std': (0.3, 0.55)}")
    instance("fixed", fixed, Iterable, "a list of names such as ['jump_std']")
    named = [fixed] if isinstance(fixed, str) else fixed
    held = {choice("a name in fixed", name, given) for name in named}
    limits = {name: model.bounds[name][:2] for name in given}
    for name, pair in (bounds or {}).items():
        limits[choice("a name in bounds", name, given)] = _limits(name, pair)
    rows = []
    for field, value in given.items():
        if isinstance(value, SplineVolatility):
            places = (f"sigma({s:.4g}, {t:.4g})" for s, t in product(value.spots, value.times))
            entries = list(zip(places, np.ravel(value.values), strict=True))
        else:
            entries = [] if callable(value) else [(field, value)]  # any other sigma(S, t) is kept
        lower, upper = limits[field]
        for name, start in entries * (field not in held):
            if start_inside and not lower <= start <= upper:
                raise ValueError(
                    f"{name} starts at {start:g}, outside its bounds ({lower:g}, {upper:g}); "
                    f"start inside them, or pass bounds={{{field!r}: (lower, upper)}}"
                )
            rows.append((field, name, start, lower, upper, model.bounds[field].scale))
    if not rows:
        raise ValueError(f"nothing is left to fit in {model!r} with fixed={sorted(held)}")
    owners, names, *columns = zip(*rows, strict=True)
    for name in bounds or {}:
        for edge in set(limits[name]) - set(model.bounds[name][:2]):
            replace(model, **{name: edge})  # the model itself says if a bound is impossible
    return Parameters(market, owners, names, *(np.array(c, float) for c in columns))
