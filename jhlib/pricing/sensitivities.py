"""A price's slopes in time, the rate and the model's parameters, found by pricing again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jhlib.checks import Values, changed, plain
from jhlib.contracts import Claim, Contract, ForwardStart, Option
from jhlib.market import Market, ZeroCurve
from jhlib.pricing.methods import has_formula, never_exercised, price
from jhlib.pricing.pide.batch import backward_greeks
from jhlib.pricing.pide.grid import ACCURACY
from jhlib.pricing.portfolio import Portfolio

# Steps, as fractions of a parameter's size. A grid's error changes a little with each parameter,
# which a short step would magnify.
FORMULA_STEP, GRID_STEP = 2e-4, 2e-2
TIME_STEP = 2e-4  # of the time to the next event
USUAL_SIZE = 0.1  # of a parameter that has no bounds
RATE_SIZE = 0.05


def _from_one_side(value: Callable[[float], Values], step: float) -> Values:
    return plain((4 * value(step) - value(2 * step) - 3 * value(0.0)) / (2 * step))


def _with_higher_rate(market: Market, by: float) -> Market:
    rate = market.rate
    if isinstance(rate, ZeroCurve):
        return changed(market, rate=changed(rate, rates=tuple(r + by for r in rate.rates)))
    return changed(market, rate=rate + by)


def _parameters(owner: Any) -> Iterator[tuple[str, float, Callable[[float], Any]]]:
    """For each parameter: its name, its size, and the owner with it moved by some amount."""

    def moved(name: str, value_at: Callable[[float], Any], by: float) -> Any:
        return replace(owner, **{name: value_at(by)})

    for name in (field.name for field in fields(owner) if not field.kw_only):
        value, bounds = getattr(owner, name), getattr(owner, "bounds", {})
        if callable(value):
            yield name, USUAL_SIZE, owner.more_volatile
        elif is_dataclass(value):
            for inner, size, value_at in _parameters(value):
                yield f"{name}.{inner}", size, partial(moved, name, value_at)
        elif isinstance(value, float | int):
            least = (bounds[name].scale if name in bounds else USUAL_SIZE) / 10
            yield name, max(abs(value), least), partial(moved, name, float(value).__add__)


@dataclass(frozen=True)
class Slopes:
    """The arguments of a call to `price`, and the slopes of its result."""

    contract: Contract
    market: Market
    method: str | None
    accuracy: float

    def _price(self, market: Market, contract: Contract | None = None) -> Values:
        return price(contract or self.contract, market, self.method, accuracy=self.accuracy)

    def _on_grid(self, contract: Contract) -> bool:
        formula = has_formula(contract, self.market) or isinstance(contract, ForwardStart)
        return self.method in ("pide", "forward") or not formula

    def _summed(self, book: Portfolio, slope: Callable[["Slopes"], Values]) -> Values:
        legs = (n * slope(replace(self, contract=leg)) for leg, n in book.legs)
        return plain(sum(legs, np.zeros(np.shape(self.market.spot))))

    def along(self, market_at: Callable[[float], Market], size: float) -> Values:
        """The slope at 0 of the price in `market_at(x)`; from one side at the edge of a range."""
        if isinstance(self.contract, Portfolio):
            return self._summed(self.contract, lambda leg: leg.along(market_at, size))
        step = size * (GRID_STEP if self._on_grid(self.contract) else FORMULA_STEP)
        for side in (step, -step):
            try:
                market_at(-side)
            except ValueError:
                return _from_one_side(lambda by: self._price(market_at(by)), side)
        return plain((self._price(market_at(step)) - self._price(market_at(-step))) / (2 * step))

    def in_model(self, model_at: Callable[[float], Any], size: float) -> Values:
        return self.along(lambda by: changed(self.market, model=model_at(by)), size)

    @cached_property
    def vega(self) -> Values:
        model = self.market.model
        variance = model.diffusion_covariance(np.atleast_1d(self.market.spot), 0.0)[0]
        return self.in_model(model.more_volatile, max(np.min(variance) ** 0.5, USUAL_SIZE / 2))

    @cached_property
    def rho(self) -> Values:
        return self.along(partial(_with_higher_rate, self.market), RATE_SIZE)

    @cached_property
    def theta(self) -> Values:
        if isinstance(self.contract, Portfolio):
            return self._summed(self.contract, lambda leg: leg.theta)
        contract, market = self.contract, self.market
        if isinstance(contract, Option) and never_exercised(contract, market):
            contract = replace(contract, american=False)
        assert isinstance(contract, Claim | ForwardStart)
        first_look = contract.expiry / (getattr(contract, "monitoring", None) or 1)
        start = getattr(contract, "start", 0)
        events = np.concatenate([first_look, start, market.knots], axis=None)
        step = TIME_STEP * events[events > 0].min(initial=1.0)

        def later(time: float) -> Values:
            if self._on_grid(contract):  # one solution holds the value at every date
                assert isinstance(contract, Claim)
                return backward_greeks(contract, market, self.accuracy, time).price
            then = market.after(time, market.spot, market.model.variance)
            return self._price(then, _aged(contract, time))

        return _from_one_side(later, step)


def _aged(contract: Any, time: float) -> Option | ForwardStart:
    if isinstance(contract, ForwardStart):
        option = replace(contract.contract, expiry=np.maximum(contract.expiry - time, 0))
        return ForwardStart(option, np.maximum(contract.start - time, 0))
    return replace(contract, expiry=np.maximum(contract.expiry - time, 0))


def sensitivities(
    contract: Contract, market: Market, method: str | None = None, *, accuracy: float = ACCURACY
) -> dict[str, Values]:
    """The price's slope in each of the model's parameters, by name, with the arguments of `price`.

    Each is in money for a whole unit of the parameter, and has the shape of the price. A function
    `sigma` is raised by the same amount everywhere. A law of jumps gives names like "jumps.size".

    >>> import jhlib as jh
    >>> found = jh.sensitivities(jh.Put(90, 1), jh.Market(jh.Merton(0.2, 1, -0.1, 0.1)))
    >>> {name: round(slope, 2) for name, slope in found.items()}
    {'sigma': 23.21, 'intensity': 1.22, 'jump_mean': -12.3, 'jump_std': 11.69}
    """
    price(contract, market, method, accuracy=accuracy)  # which says what is wrong with them
    slopes = Slopes(contract, market, method, accuracy)
    return {
        name: slopes.in_model(model_at, size) for name, size, model_at in _parameters(market.model)
    }
