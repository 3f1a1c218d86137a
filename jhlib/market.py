"""Where prices come from (a market, the measure Q) and where paths come from (a world, P)."""

import warnings
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np

from jhlib.checks import Checked, Range, Values, changed, instance, number, numbers, plain, store
from jhlib.models.base import Model
from jhlib.models.jump_diffusion import OneFactorModel

MAX_RATE = 2.0  # catches a rate typed in percent
USUAL_RATE = 0.5  # above this a number is more likely a slip than meant
SMALL_TOTAL = 0.1  # one dividend due in days is a huge yield, but not a huge yield times time
AnyModel: TypeAlias = Annotated[Model, "a model such as jh.Merton(0.2, 1, -0.1, 0.1)"]


@dataclass(frozen=True)
class ZeroCurve:
    """Continuously compounded zero rates, or dividend yields, from today to each of `times`.

    Forward rates are flat between and after the times.

    >>> round(ZeroCurve([1, 2], [0.02, 0.03]).integral(1.5), 6)
    0.04
    """

    times: tuple[float, ...]
    rates: tuple[float, ...]

    def __post_init__(self) -> None:
        times = np.atleast_1d(numbers("times", self.times, above=0))
        rates = np.atleast_1d(numbers("rates", self.rates))
        if times.ndim > 1 or times.shape != rates.shape or not times.size:
            raise ValueError(f"a curve needs a rate for each time, got {times} and {rates}")
        if (np.diff(times) <= 0).any():
            raise ValueError(f"times must increase, got {times}")
        numbers("rates", rates * (abs(rates * times) > SMALL_TOTAL), -MAX_RATE, MAX_RATE)
        store(self, times=tuple(times.tolist()), rates=tuple(rates.tolist()))

    def integral(self, time: Values) -> Values:
        """The short rate integrated from today to `time`."""
        knots, time = np.array([0, *self.times]), np.asarray(time)
        totals = knots * np.array([0, *self.rates])
        last_forward = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
        beyond = np.maximum(time - knots[-1], 0)
        return plain(np.interp(time, knots, totals) + last_forward * beyond)

    def after(self, time: float) -> "ZeroCurve":
        """The forward curve from a later date."""
        times = np.array([t for t in self.times if t > time + 1e-9] or [time + 1]) - time
        rates = (self.integral(time + times) - self.integral(time)) / times
        return changed(self, times=tuple(times.tolist()), rates=tuple(rates.tolist()))


def _rate_or_curve(name: str, value: float | ZeroCurve) -> float | ZeroCurve:
    if isinstance(value, ZeroCurve):
        return value
    rate = number(name, value, -MAX_RATE, MAX_RATE)
    if abs(rate) > USUAL_RATE:
        warnings.warn(
            f"{name}={rate:g} means {rate:.0%} a year; for {rate:g}% write {name}={rate / 100:g}",
            stacklevel=4,
        )
    return rate


def _integral(rate: float | ZeroCurve, time: Values) -> Values:
    if isinstance(rate, ZeroCurve):
        return rate.integral(time)
    return rate * (time if isinstance(time, float | int) else np.asarray(time))


def _tilted(model: Model, power: float) -> OneFactorModel:
    advice = "give jh.World a model and a drift instead"
    return model.with_constant_sigma("the equilibrium change of measure", advice).tilted(power)


@dataclass(frozen=True)
class Market(Checked):
    """The prices of options today: a risk-neutral model, a spot, a rate and a dividend yield.

    - `model`: how the stock moves under the pricing measure, such as `Merton(0.2, 1, -0.1, 0.1)`.
    - `spot`: today's price of the stock, in money. An array broadcasts in `price` and `greeks`.
    - `rate`: the interest rate, a continuously compounded fraction a year (0.05 is 5%), or a
      `ZeroCurve` of them.
    - `dividend`: the dividend yield, in the same unit and not in money, or a `ZeroCurve` of them.

    >>> import jhlib as jh
    >>> round(jh.Market(jh.BlackScholes(0.2), spot=100, rate=0.05).forward(1), 4)
    105.1271
    """

    model: AnyModel
    spot: Annotated[Values, Range(above=0)] = 100.0
    rate: Annotated[float | ZeroCurve, _rate_or_curve] = 0.05
    dividend: Annotated[float | ZeroCurve, _rate_or_curve] = 0.0

    @property
    def knots(self) -> tuple[float, ...]:
        """The dates on which the short rate or the dividend yield may step."""
        curves = [curve for curve in (self.rate, self.dividend) if isinstance(curve, ZeroCurve)]
        return tuple(sorted({time for curve in curves for time in curve.times}))

    @property
    def flat_rate(self) -> float:
        """The interest rate, for methods that cannot work with a curve."""
        if isinstance(self.rate, ZeroCurve):
            raise ValueError(f"this needs one constant rate, got {self.rate}")
        return self.rate

    def interest(self, time: Values) -> Values:
        """The short rate integrated from today to `time`."""
        return _integral(self.rate, time)

    def dividends(self, time: Values) -> Values:
        """The dividend yield integrated from today to `time`."""
        return _integral(self.dividend, time)

    def growth(self, start: Values, end: Values, world: "World | None" = None) -> Values:
        """log E[S(end) / S(start)] in a world or, with none, under the pricing measure."""
        total = self.rate if world is None else world.drift
        earned = _integral(total, end) - _integral(total, start)
        return earned - (self.dividends(end) - self.dividends(start))

    def discount(self, time: Values) -> Values:
        """Today's value of one unit of cash at `time`."""
        return plain(np.exp(-self.interest(time)))

    def forward(self, time: Values) -> Values:
        """The forward price of the stock for delivery at `time`."""
        return plain(self.spot * np.exp(self.interest(time) - self.dividends(time)))

    def after(self, time: float, spot: Values, variance: Values = None) -> "Market":
        """The market at a later date, given the spot (zero after a default) and any variance."""
        time = number("time", time, 0)
        later = changed(self, model=self.model.after(time, variance), spot=numbers("spot", spot, 0))
        for name, curve in (("rate", self.rate), ("dividend", self.dividend)):
            if isinstance(curve, ZeroCurve):
                store(later, **{name: curve.after(time)})
        return later

    def equilibrium_world(self, risk_aversion: float) -> "World":
        """The real world in which an investor with power utility would set these prices.

        Jumps of size J arrive J^risk_aversion times as often as prices imply (Bates, 1991).
        This is the Esscher transform.

        >>> import jhlib as jh
        >>> world = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425)).equilibrium_world(2)
        >>> round(world.model.intensity, 4), round(world.drift, 4)
        (0.0228, 0.1779)
        """
        aversion = number("risk_aversion", risk_aversion, -50, 50)
        real = _tilted(self.model, aversion)
        premium = self.model.log_moment(aversion + 1, 1) - self.model.log_moment(aversion, 1)
        return World(real, self.flat_rate + float(premium))


@dataclass(frozen=True)
class World(Checked):
    """How the stock really moves. The spot and the dividends are the market's.

    - `model`: the real-world law of the moves, such as `Merton(0.2, 1, -0.1, 0.1)`.
    - `drift`: the total expected return, jumps and dividends included. It is one number, a
      continuously compounded fraction a year (0.15 is 15%).

    >>> import jhlib as jh
    >>> jh.World(jh.BlackScholes(0.2), drift=0.15).drift
    0.15
    """

    model: AnyModel
    drift: Annotated[float, Range(-MAX_RATE, MAX_RATE)]

    def equilibrium_model(self, risk_aversion: float) -> OneFactorModel:
        """The pricing model of an investor with power utility: `equilibrium_world` reversed.

        >>> import jhlib as jh
        >>> world = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), 0.15)
        >>> round(world.equilibrium_model(risk_aversion=1).intensity, 4)
        1.3125
        """
        return _tilted(self.model, -number("risk_aversion", risk_aversion, -50, 50))


def check_market(market: Market, world: World | None = None, *, one_spot: bool = False) -> None:
    """Refuse anything but a market and, if given, a world."""
    instance("market", market, Market, "a jh.Market(model, spot, rate)")
    instance("world", world, World | None, "a jh.World(model, drift) or None")
    if one_spot:
        number("spot", market.spot)
