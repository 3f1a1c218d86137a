"""Numbers as text: how they are written, and how much their last digit can hide."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

from jhlib.checks import instance, number
from jhlib.notebook.prose_checks import departed

Format: TypeAlias = str | Callable[[Any], str]

_NUMBER = re.compile(r"[+-]?((\d{1,3}(,\d{3})+|\d+)(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?%?")


def written(value: Any, format: Format) -> str:
    """A number in a format such as ".2f", with a true minus sign. Text stays as it is."""
    if callable(format):
        return str(format(value))
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    text = f"{value:{format}}"
    if re.fullmatch(r"-[0.]+%?", text):
        text = text[1:]
    return text.replace("-", "−")


@dataclass(frozen=True)
class Digits:
    """A number as someone wrote it. "37.4%" has the value 0.374 and the rounding 0.0005."""

    text: str
    value: float
    rounding: float
    places: int
    kind: str

    @classmethod
    def read(cls, text: str) -> "Digits":
        instance("a written number", text, str, "text such as '4.88', so that its digits count")
        bare = text.strip().replace("−", "-")
        if not _NUMBER.fullmatch(bare):
            raise ValueError(f"expected a number such as '4.88', '12%' or '1.5e-5', got {text!r}")
        kind = "%" if bare.endswith("%") else "e" if "e" in bare.lower() else "f"
        exact = Decimal(bare.rstrip("%").replace(",", ""))
        _, digits, power = exact.as_tuple()
        places = len(digits) - 1 if kind == "e" else -int(power)
        shift = -2 if kind == "%" else 0
        # The slack lets a value on the very edge, such as 0.125 for "0.13", round either way.
        rounding = 0.5 * 10.0 ** (int(power) + shift) * (1 + 1e-9)
        return cls(text, float(exact.scaleb(shift)), rounding, places, kind)

    def like(self, value: float, extra: int = 1) -> str:
        """Another number in the same form, with `extra` more digits."""
        return written(value, f".{max(self.places + extra, 0)}{self.kind}")


def quoted(value: float, text: str, *, within: float = 0.0) -> None:
    """Raise AssertionError unless `value` rounds to `text`, a number that the prose quotes.

    Put the calls in a cell tagged `remove-cell`, after the paragraph. `text` may be "4.88", "−0.3",
    "12%" (for 0.12), "5,698" or "1.4e-5". Every digit counts, so "about 1,200" is "1.2e3".
    `within` allows that much more, for prose that says "about" of a noisy number.

    >>> quoted(0.1234, "12%")
    >>> quoted(4.886, "4.88")
    Traceback (most recent call last):
    AssertionError: the text says 4.88, but the value is 4.8860
    """
    digits, value = Digits.read(text), number(f"the value quoted as {text}", value)
    if abs(value - digits.value) > digits.rounding + number("within", within, 0):
        departed(
            f"the text says {text}, but the value is {digits.like(value, 2)}",
            f"The text says {text}; your run gives {digits.like(value, 0)}.",
        )
