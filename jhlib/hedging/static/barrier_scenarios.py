"""What options are worth at the moment a barrier contract ends, path by path."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jhlib.checks import Array, Values, instance
from jhlib.contracts import SAME_TIME, Barrier, KnockIn, Option, check_european, check_options
from jhlib.market import Market, check_market
from jhlib.pricing.later_prices import Pricer
from jhlib.pricing.portfolio import Portfolio
from jhlib.simulation.passage import Passages, check_passages


def check_static(options: Sequence[Option]) -> None:
    """Refuse anything but a list of European options with one strike and one expiry each."""
    check_options(options, one_strike=True)
    check_european("a static barrier hedge", *options)


def _series(options: Sequence[Option]) -> list[list[int]]:
    """The positions of the options, grouped so that only strikes differ within a group."""
    groups = defaultdict(list)
    for position, option in enumerate(options):
        groups[type(option), option.expiry].append(position)
    return list(groups.values())


def later_prices(
    options: Sequence[Option], pricer: Pricer, time: Array, spot: Array, variance: Array | None
) -> Array:
    """Prices with a row for each state and a column for each option, none expired by then."""
    model = pricer.market.model
    if model.variance is not None and variance is None:
        raise ValueError(f"prices under {model!r} need states with a variance, got none")
    prices = np.zeros((spot.size, len(options)))
    # A formula prices all the strikes of a series in one pass.
    for columns in _series(options) if model.scale_free else np.arange(len(options))[:, None]:
        series = options[columns[0]]
        if len(columns) > 1:
            series = replace(series, strike=[[options[column].strike] for column in columns])
        prices[:, columns] = np.atleast_2d(pricer.price(series, time, spot, variance)).T
    return prices


class BarrierScenarios:
    """Paths to a barrier contract's end, on which any static hedge can be valued or fitted.

    A hedge is sold at the market's prices when the barrier is crossed or the contract expires.
    All values are discounted to today, and each option is priced once however many hedges use
    it. `owed` is the contract's own value then. An option that expires sooner pays its payoff:
    unless the barrier makes that zero, give its expiry to `first_passages` in `dates`.

    >>> import jhlib as jh
    >>> market, call = jh.Market(jh.Merton(0.2, 1, 0, 0.1)), jh.Call(110, 1)
    >>> barrier = jh.KnockOut(call, up=130)
    >>> scenarios = BarrierScenarios(barrier, market, jh.first_passages(barrier, market, paths=99))
    >>> scenarios.values([call, jh.Call(130, 0.5)]).shape
    (99, 2)
    >>> errors = scenarios.errors(jh.Portfolio([call], [1]))
    >>> bool(((errors > 1e-9) == scenarios.passages.crossed).all())
    True
    """

    def __init__(self, barrier: Barrier, market: Market, passages: Passages) -> None:
        instance("barrier", barrier, Barrier, "a jh.KnockOut or a jh.KnockIn")
        check_market(market, one_spot=True)
        check_static([barrier.contract])
        check_passages(passages, barrier)
        self.barrier, self.market, self.passages = barrier, market, passages
        self._pricer = Pricer(market)
        self._priced: dict[Option, tuple[Array, Array]] = {}  # the paths with a value, and those
        if abs(max(passages.spot_on) - barrier.expiry) > SAME_TIME:
            raise ValueError(
                f"the passages must run to the contract's expiry, {barrier.expiry:g}, "
                f"got {max(passages.spot_on):g}"
            )
        owed = barrier.contract.payoff(passages.spot)
        if isinstance(barrier, KnockIn):
            owed[:] = barrier.rebate_at(barrier.expiry)
        crossings = self._states(passages.crossed)
        owed[passages.crossed] = barrier.owed_on_crossing(*crossings, self._pricer)
        self.owed: Array = owed * market.discount(passages.time)

    def _states(self, paths: Array) -> tuple[Array, Array, Array | None]:
        ends = self.passages
        variance = None if ends.variance is None else ends.variance[paths]
        return ends.time[paths], ends.spot[paths], variance

    def _paid_earlier(self, option: Option) -> Values:
        """The payoff on each path, given that the contract outlived the option."""
        for date, spot in self.passages.spot_on.items():
            if abs(date - option.expiry) <= SAME_TIME:
                return option.payoff(spot)
        down, up = self.barrier.levels(option.expiry)
        dates = self.barrier.monitoring_dates
        looked = dates is None or np.abs(dates - option.expiry).min() <= SAME_TIME
        beyond = {1: option.strike >= up, -1: option.strike <= down}
        if looked and all(beyond[side] for side in option.sides):
            return 0.0
        raise ValueError(
            f"{option!r} can pay while the contract lives on, so its payoff needs the price "
            f"then; call jh.first_passages with {option.expiry:g} among its dates="
        )

    def _price(self, options: Sequence[Option]) -> None:
        new = [option for option in dict.fromkeys(options) if option not in self._priced]
        for columns in _series(new):
            series = [new[column] for column in columns]
            live = self.passages.time <= series[0].expiry + SAME_TIME
            values = np.zeros((len(series), live.size))
            if not live.all():
                values[:] = [np.broadcast_to(self._paid_earlier(o), live.shape) for o in series]
            values[:, live] = later_prices(series, self._pricer, *self._states(live)).T
            values *= self.market.discount(np.minimum(self.passages.time, series[0].expiry))
            for option, row in zip(series, values, strict=True):
                self._priced[option] = np.flatnonzero(row), row[row != 0]

    def values(self, options: Sequence[Option]) -> Array:
        """A row for each path and a column for each option."""
        check_static(options)
        self._price(options)
        values = np.zeros((self.owed.size, len(options)))
        for column, option in enumerate(options):
            paths, value = self._priced[option]
            values[paths, column] = value
        return values

    def errors(self, hedge: Portfolio) -> Array:
        """The hedge's value less the contract's. Add the premium less its cost to get the P&L."""
        instance("hedge", hedge, Portfolio, "a jh.Portfolio")
        check_static(hedge.contracts)
        self._price(hedge.contracts)
        ends, market = self.passages, self.market
        errors = hedge.stock * ends.spot * market.spot / market.forward(ends.time) - self.owed
        for option, quantity in zip(hedge.contracts, hedge.quantities, strict=True):
            paths, value = self._priced[option]
            errors[paths] += quantity * value
        return errors
