"""Argument checks whose errors name the value and say what is allowed."""

import math
from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A float or an array of them. The two mix freely in NumPy but not in a type checker.
Values: TypeAlias = Any


def numbers(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
    missing: bool = False,
) -> Values:
    """Return a float, or a read-only array of floats, each finite and within the limits.

    With `missing`, NaN passes too.
    """
    # The usual case, for which NumPy would take as long as a price. A bool is not one.
    if (
        type(value) in (float, int)
        and abs(value) < 1e300
        and low <= value <= high
        and value > above
    ):
        return float(value)
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiuO" or value is None:
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, got {value!r}") from None
    good = np.isfinite(array) & (array >= low) & (array <= high) & (array > above)
    if missing:
        good |= np.isnan(array)
    if not good.all():
        limits = (("above", above), ("at least", low), ("at most", high))
        allowed = " and ".join(f"{word} {at:g}" for word, at in limits if math.isfinite(at))
        where = f" at position {np.flatnonzero(~good)[0]}" if array.ndim else ""
        rule = f"{name} must be a finite number {allowed}".strip()
        raise ValueError(f"{rule}, got {array[~good].flat[0]:.10g}{where}")
    if array.ndim == 0:
        return float(array)
    array.flags.writeable = False
    return array


def number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
) -> float:
    """Like `numbers`, where an array would make no sense."""
    checked = numbers(name, value, low, high, above=above)
    if not isinstance(checked, float):
        raise TypeError(f"{name} must be one number, got an array of shape {checked.shape}")
    return checked


def count(name: str, value: object, low: int, high: int) -> int:
    """Return a whole number within the limits; ``1e5`` counts as one."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, got {int(value):,}")
    return int(value)


def affordable(size: float, limit: int, units: str, advice: str) -> None:
    """Refuse a request whose work or memory as a whole, counted in `units`, is past the limit."""
    if size > limit:
        raise ValueError(
            f"this needs {size:,.0f} {units}, and at most {limit:,} are allowed; {advice}"
        )


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """Return one of the allowed words."""
    words = list(allowed)
    if not isinstance(value, str) or value not in words:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, words))}, got {value!r}")
    return value


def instance(name: str, value: object, kind: Any, example: str) -> None:
    """Refuse a value of the wrong class, as when two arguments are swapped."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, got {value!r}")


def store(frozen: object, **fields: object) -> None:
    """Write checked fields back into a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def plain(values: Values) -> Values:
    """A float for a scalar, else an array."""
    return float(values) if np.ndim(values) == 0 else np.asarray(values)
