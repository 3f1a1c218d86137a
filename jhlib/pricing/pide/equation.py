"""The coefficients of a backward equation, whichever measure they come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jhlib.checks import Array, Values
from jhlib.market import Market
from jhlib.models.jumps import JumpLaw

Field: TypeAlias = Callable[[Array, float], Values]  # a function of spots and a date
DAY = 1 / 365


@dataclass(frozen=True)
class Equation:
    """V_t + sigma^2 S^2 V_SS / 2 + b S V_S + sum of intensity E[V(SJ) - V] - r V = 0.

    `interest` integrates r from today, and `growth` the expected growth of S, which is b plus
    the compensator. An intensity may be negative, as under the minimal martingale measure.
    """

    sigma: float | Field
    jumps: tuple[tuple[float, JumpLaw], ...]
    interest: Callable[[Values], Values]
    growth: Callable[[Values], Values]
    knots: tuple[float, ...] = ()  # dates on which r or the dividend yield may step
    shortest_change: float = DAY  # the briefest change of sigma that must be seen, in years

    @property
    def activity(self) -> float:
        """Jumps a year, whatever their sign."""
        return sum(abs(intensity) for intensity, _ in self.jumps)

    @property
    def compensator(self) -> float:
        return sum(intensity * law.mean_return for intensity, law in self.jumps)

    def log_lines(self, times: Array, frame: Array) -> Array:
        """log A and log B for the solutions A and B y, where S = y * frame."""
        bond = self.interest(times)
        return np.array([bond, bond - self.growth(times) + np.log(frame)])


def pricing_equation(market: Market) -> Equation:
    """The equation that prices satisfy in a market."""
    model = market.model.one_factor(
        "the PIDE solver",
        "under stochastic volatility jh.price takes European options and jh.simulated_price takes "
        "barriers",
    )
    return Equation(
        model.constant_sigma if model.scale_free else model.volatility,
        ((model.intensity, model.jumps),) if model.intensity else (),
        market.interest,
        lambda time: market.growth(0.0, time),
        market.knots,
        DAY if model.scale_free else getattr(model.sigma, "shortest_change", DAY),
    )
