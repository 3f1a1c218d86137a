"""A model's free parameters as a vector, with their bounds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

import numpy as np

from jhlib.checks import Array, choice, instance, numbers
from jhlib.market import Market
from jhlib.models.spline_volatility import SplineVolatility

# By the name of a model's field: its default bounds, and a change that counts as large.
RANGES = {
    "sigma": (0.01, 3.0, 0.1),
    "intensity": (0.0, 25.0, 0.1),
    "jump_mean": (-3.0, 1.0, 0.1),
    "jump_std": (0.0, 2.0, 0.1),
    "p_up": (0.0, 1.0, 0.1),
    "rate_up": (1.5, 200.0, 3.0),
    "rate_down": (0.2, 200.0, 3.0),
    "v0": (1e-4, 4.0, 0.01),
    "kappa": (0.01, 30.0, 1.0),
    "theta": (1e-4, 4.0, 0.01),
    "vol_of_vol": (0.01, 5.0, 0.1),
    "rho": (-0.99, 0.99, 0.1),
}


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


def _limits(name: str, given: Any) -> tuple[float, float]:
    pair = numbers(f"the bounds of {name}", given)
    if np.shape(pair) != (2,) or pair[0] >= pair[1]:
        raise ValueError(
            f"the bounds of {name} must be (lower, upper) with lower below upper, got {given!r}; "
            "fixed= holds a parameter at its starting value"
        )
    return pair[0], pair[1]


def free_parameters(
    market: Market, bounds: Mapping[str, Any] | None, fixed: str | Iterable[str]
) -> Parameters:
    """Every number among the model's fields that `fixed` does not name."""
    model: Any = market.model
    given = {field.name: getattr(model, field.name) for field in fields(model)}
    if unknown := [name for name in given if name not in RANGES]:
        raise ValueError(
            "calibrate fits jh.Merton, jh.Kou, jh.Bates, jh.BlackScholes and jh.JumpToZero, "
            f"got {model!r}, with the field {unknown[0]!r}"
        )
    instance("bounds", bounds, Mapping | None, "a dict such as {'jump_std': (0.3, 0.55)}")
    instance("fixed", fixed, Iterable, "a list of names such as ['jump_std']")
    named = [fixed] if isinstance(fixed, str) else fixed
    held = {choice("a name in fixed", name, given) for name in named}
    limits = {name: RANGES[name][:2] for name in given}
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
            if not lower <= start <= upper:
                raise ValueError(
                    f"{name} starts at {start:g}, outside its bounds ({lower:g}, {upper:g}); "
                    f"start inside them, or pass bounds={{{field!r}: (lower, upper)}}"
                )
            rows.append((field, name, start, lower, upper, RANGES[field][2]))
    if not rows:
        raise ValueError(f"nothing is left to fit in {model!r} with fixed={sorted(held)}")
    owners, names, *columns = zip(*rows, strict=True)
    parameters = Parameters(market, owners, names, *(np.array(c, float) for c in columns))
    for edge in (parameters.lower, parameters.upper):
        parameters.market(edge)  # the model itself says if a bound is impossible
    return parameters
