"""Argument checks whose errors name the value and say what is allowed."""

import copy
import math
import sys
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache, partial
from inspect import get_annotations
from numbers import Integral
from types import NoneType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    NamedTuple,
    TypeAlias,
    TypeVar,
    get_args,
    get_origin,
)

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:  # see lazy_pandas
    import pandas as pd

DataFrame: TypeAlias = "pd.DataFrame"
Array: TypeAlias = NDArray[Any]
# A float or an array of them. The two mix freely in NumPy but not in a type checker.
Values: TypeAlias = Any
Frozen = TypeVar("Frozen")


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
    simple = type(value) in (float, int, np.float64)
    if simple and abs(value) < 1e300 and low <= value <= high and value > above:
        return float(value)
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "fiuO" or value is None:
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, got {value!r}") from None
    # Finite limits, which a NaN fails too.
    least = max(low, math.nextafter(above, math.inf))
    good = (array >= least) & (array <= min(high, sys.float_info.max))
    if missing:
        good |= np.isnan(array)
    if np.count_nonzero(good) < good.size:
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


def one_each(name: str, values: Values, size: int, things: str, shared: Any = ((),)) -> Array:
    """A value for each of `size` things. An array with a `shared` shape serves for them all."""
    if (shape := np.shape(values)) == (size,):
        return np.asarray(values)
    if values is None or shape not in shared:
        wanted = "one number or one" if shared else "a number"
        got = "None" if values is None else f"shape {shape}"
        raise ValueError(f"{name} must be {wanted} for each of the {size} {things}, got {got}")
    return np.full(size, values)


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


def instance(name: str, value: object, kind: Any, example: str) -> Any:
    """Refuse a value of the wrong class, as when two arguments are swapped."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, got {value!r}")
    return value


Flag: TypeAlias = Annotated[bool, partial(instance, kind=bool | np.bool_, example="True or False")]


def common_shape(**arrays: Values) -> tuple[int, ...]:
    """The shape that the arrays broadcast to."""
    shapes = {name: np.asarray(a).shape for name, a in arrays.items() if type(a) is not float}
    if len(shapes) < 2:
        return next(iter(shapes.values()), ())
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"these shapes must broadcast together, got {listed}") from None


def store(frozen: object, **values: object) -> None:
    """Write checked fields back into a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def changed(frozen: Frozen, **values: object) -> Frozen:
    """Like `dataclasses.replace`, but with no checks: a later spot may be 0, for instance."""
    store(result := copy.copy(frozen), **values)
    return result


class Range(NamedTuple):
    """The limits of a numeric field, as for `number`."""

    low: float = -math.inf
    high: float = math.inf
    above: float = -math.inf


@cache
def _annotated_fields(owner: Any) -> list[tuple[str, Any, Any, set[Any]]]:
    """Each one's name, type and rule, and the members of its type. Rules are inherited."""
    found = {}
    for base in reversed(owner.__mro__):
        for name, hint in get_annotations(base).items():
            if get_origin(hint) is Annotated:
                kind, rule = get_args(hint)
                found[name] = kind, rule, {get_origin(k) or k for k in get_args(kind) or [kind]}
    return [(field.name, *found[field.name]) for field in fields(owner) if field.name in found]


class Checked:
    """A frozen dataclass that checks each field declared as `Annotated[type, rule]`.

    The rule is a `Range`; a list of choices; words for a value of that type, as for `instance`;
    or a function (name, value) -> the value to keep. A `Range` follows the type: `int` is a
    `count`, `Values` may be an array, and None or a function passes if the type allows it.
    """

    def __post_init__(self: Any) -> None:
        for name, kind, rule, allowed in _annotated_fields(self.__class__):
            value = getattr(self, name)
            if isinstance(rule, str):
                instance(name, value, kind, rule)
            elif callable(rule):
                value = rule(name, value)
            elif (value is None and NoneType in allowed) or (
                callable(value) and Callable in allowed
            ):
                continue
            elif isinstance(rule, list):
                choice(name, value, rule)
            elif int in allowed:
                value = count(name, value, rule.low, rule.high)
            else:
                check = numbers if Values in allowed else number
                value = check(name, value, rule.low, rule.high, above=rule.above)
            object.__setattr__(self, name, value)


def plain(values: Values) -> Values:
    """A float for a scalar, else an array."""
    return float(values) if isinstance(values, float) or not np.ndim(values) else np.asarray(values)
