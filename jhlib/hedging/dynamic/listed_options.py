"""A rule that picks hedging options as an exchange lists them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from jhlib.checks import Array, Checked, Flag, Range, choice, numbers, store
from jhlib.contracts import MAX_EXPIRY, SAME_TIME, Call, Option, Put


@dataclass(frozen=True)
class ListedOptions(Checked):
    """The options whose strikes are nearest to `moneyness` times the spot, at the next expiry.

    Strikes are multiples of `spacing`, or anything if it is 0. Expiries are multiples of `cycle`
    years, and the rule moves to the next one when `min_life` years or fewer are left. `kind` is
    "call", "put" or "out of the money": puts up to a moneyness of 1 and calls above it.
    The defaults are those of He et al. (2005, section 4.1).

    >>> rule = ListedOptions([0.8, 1.0, 1.2])
    >>> [(option.strike, option.expiry) for option in rule(time=0.3, spot=93.0)]
    [(75.0, 0.5), (95.0, 0.5), (110.0, 0.5)]
    """

    moneyness: Sequence[float] = (0.8, 0.9, 1.0, 1.1, 1.2)
    _: KW_ONLY
    cycle: Annotated[float, Range(1e-4, MAX_EXPIRY)] = 0.25
    spacing: Annotated[float, Range(0)] = 5.0
    kind: str = "call"
    american: Flag = False
    min_life: Annotated[float, Range(0, MAX_EXPIRY)] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        # The upper limit catches strikes given in place of multiples.
        moneyness = np.ravel(numbers("moneyness", self.moneyness, high=10, above=0))
        store(self, moneyness=tuple(moneyness.tolist()))
        choice("kind", self.kind, ("call", "put", "out of the money"))

    def __call__(self, time: float, spot: Array) -> list[Option]:
        expiry = self.cycle * (math.floor((time + self.min_life + SAME_TIME) / self.cycle) + 1)
        options: list[Option] = []
        for multiple in self.moneyness:
            strike = multiple * spot
            if self.spacing:
                strike = self.spacing * np.maximum(np.rint(strike / self.spacing), 1)
            put = self.kind == "put" or (self.kind != "call" and multiple <= 1)
            options.append((Put if put else Call)(strike, expiry, self.american))
        return options
