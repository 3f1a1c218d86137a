"""A solution of the equation, read at any date and spot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from jhlib.checks import Array, Values, affordable, numbers, plain
from jhlib.contracts import SAME_TIME, Barrier, Claim, KnockIn, Option
from jhlib.numerics.cubic_interpolation import lagrange, read, stencils
from jhlib.pricing.european import Greeks, result_shape
from jhlib.pricing.pide.scheme import Scheme, payoff_at

REMEMBERED = 1024  # dates
MAX_DATES = 100_000  # in one reading
ZOOM = 4  # each solve serves until this fraction of its life is left


@dataclass(frozen=True)
class Layer:
    """The values on one level of a grid, and where to exercise."""

    scheme: Scheme
    values: Array
    stop: Array | None = None

    def _place(self, time: float) -> tuple[int, float]:
        """The first row after the last restart, and how many steps on from it `time` is."""
        dates, steps = self.scheme.grid.dates, self.scheme.grid.steps << self.scheme.level
        period = int(np.count_nonzero(dates[1:-1] > time + SAME_TIME))
        elapsed = (dates[period] - time) / (dates[period] - dates[period + 1])
        return period * (steps + 1), steps * math.sqrt(min(elapsed, 1))

    def row(self, time: float) -> Array:
        """The values at the nodes at any date."""
        base, place = self._place(time)
        if place.is_integer():
            return np.array(self.values[base + int(place)])
        scheme, steps = self.scheme, np.arange((self.scheme.grid.steps << self.scheme.level) + 1.0)
        (first,), (weights,) = lagrange(steps, np.array([place]), 4)
        rows = slice(base + first, base + first + 4)
        values = weights @ self.values[rows]
        # A cubic in time misses the kinks of a zero curve, but their effect is known.
        times = np.append(scheme.times[rows], time)
        logs = scheme.equation.log_lines(times, scheme.grid.frame(times))
        bond, stock = logs @ np.append(-weights, 1)
        if max(abs(bond), abs(stock)) > 1e-12:
            shares = scheme.nodes * read(scheme.nodes, scheme.first, values, scheme.nodes, 3)[1]
            values[scheme.live] += (bond * (values - shares) + stock * shares)[scheme.live]
        return values

    def stopped(self, time: float) -> Array:
        """One at the nodes where exercise is best, zero where it is not, between if it changes."""
        assert self.stop is not None
        base, place = self._place(time)
        row = math.ceil(place) - 1
        return (row + 1 - place) * self.stop[base + row] + (place - row) * self.stop[base + row + 1]


Layers: TypeAlias = tuple[Layer, Layer]


def extrapolate(layers: Layers, time: float) -> Array:
    """Richardson's extrapolation of a coarse and a fine layer, at the fine nodes."""
    coarse, fine = layers
    values, shared = fine.row(time), fine.scheme.shared
    gap = (values[shared] - coarse.row(time)) / 3
    values[shared] += gap
    between = fine.scheme.nodes[~shared]
    values[~shared] += read(coarse.scheme.nodes, coarse.scheme.first, gap, between, 1)[0]
    return values


def _payoff_rows(option: Option, spots: Array) -> Array:
    slope = sum(side * (side * (spots - option.strike) > 0) for side in option.sides)
    return np.stack([option.payoff(spots), slope * (not option.digital), np.zeros(spots.size)])


@dataclass(eq=False, repr=False)
class Surface:
    """A claim's value at any date up to expiry and any spot from zero up. `solve` makes one.

    Dates and spots broadcast. A barrier is taken to be untouched so far. Near expiry the value
    has finer features, so the first reading there solves again on a grid that fits them.
    """

    claim: Claim
    _layers_from: Callable[[float], Layers]
    _knocked_in: "Surface | None"
    _signed: bool  # whether the value may be negative
    _solved: dict[int, Layers] = field(default_factory=dict)
    _rows: dict[float, Array] = field(default_factory=dict)  # every block of paths reads the same

    def price(self, time: Values, spot: Values) -> Values:
        """The value at a date, in that date's money."""
        return plain(self._table(time, spot, 1)[0])

    def greeks(self, time: Values, spot: Values) -> Greeks:
        """The value with its delta and gamma."""
        return Greeks(*map(plain, self._table(time, spot, 3)[:3]))

    def exercise(self, time: Values, spot: Values) -> Array:
        """Whether the holder should exercise. A European holder does so only at expiry."""
        return self._table(time, spot, 1)[-1] > 0

    def layers(self, time: float) -> Layers:
        """The two levels that serve a date."""
        expiry = self.claim.expiry
        depth = int(math.log(expiry / max(expiry - time, SAME_TIME), ZOOM))
        if depth not in self._solved:
            self._solved[depth] = self._layers_from(expiry * (1 - ZOOM**-depth))
        return self._solved[depth]

    def _table(self, time: Values, spot: Values, rows: int) -> Array:
        """The first `rows` of price, delta and gamma, then a row that is 1 for exercise."""
        time = numbers("time", time, -SAME_TIME, self.claim.expiry + SAME_TIME)
        spot = numbers("spot", spot, 0)
        shape = result_shape(time=time, spot=spot)
        spots = np.broadcast_to(spot, shape).flatten()
        if np.ndim(time) == 0:
            return self._at(time, spots, rows).reshape(rows + 1, *shape)
        table, times = np.empty((rows + 1, spots.size)), np.broadcast_to(time, shape).ravel()
        order = np.argsort(times)
        dates, starts = np.unique(times[order], return_index=True)
        affordable(dates.size, MAX_DATES, "different dates", "read the surface on fewer")
        for date, chosen in zip(dates, np.split(order, starts[1:]), strict=False):
            table[:, chosen] = self._at(float(date), spots[chosen], rows)
        return table.reshape(rows + 1, *shape)

    def _at(self, time: float, spots: Array, rows: int) -> Array:
        claim, time = self.claim, min(max(time, 0.0), self.claim.expiry)
        table = np.zeros((rows + 1, spots.size))
        if claim.expiry - time > SAME_TIME:
            self._interpolate(time, spots, table)
        elif isinstance(claim, KnockIn):
            table[0] = claim.rebate_at(claim.expiry)
        else:
            table[:rows] = _payoff_rows(claim.option, spots)[:rows]
            table[rows] = table[0] > 0
        if isinstance(claim, Barrier):
            dates = claim.monitoring_dates
            if dates is None or np.abs(dates - time).min() < SAME_TIME:
                hit = np.flatnonzero(claim.breached(spots, time))
                table[:, hit], table[0, hit] = 0, claim.rebate_at(time)
                if self._knocked_in is not None and hit.size:
                    table[:, hit] = self._knocked_in._at(time, spots[hit], rows)
        return table

    def _interpolate(self, time: float, spots: Array, table: Array) -> None:
        layers, rows = self.layers(time), table.shape[0] - 1
        fine = layers[1]
        nodes = fine.scheme.nodes * fine.scheme.grid.frame(time)
        if (values := self._rows.get(time)) is None:
            values = extrapolate(layers, time)
            if len(self._rows) < REMEMBERED:
                self._rows[time] = values
        first, option = fine.scheme.first, self.claim.option
        if fine.stop is not None and option.digital:
            first = stencils(fine.scheme.piece, int(np.abs(nodes - option.strike).argmin()))
        table[:rows] = read(nodes, first, values, spots, rows)
        if not self._signed:
            np.maximum(table[0], 0, out=table[0])
        if fine.stop is not None:
            stopped, payoff = np.interp(spots, nodes, fine.stopped(time)), option.payoff(spots)
            settled = (stopped > 1 - 1e-9) | ((table[0] <= payoff) & (payoff > 0))
            if (there := spots[settled]).size:
                table[:rows, settled] = _payoff_rows(option, there)[:rows]
                # On its strike a digital pays nothing yet, but will within an instant.
                table[0, settled] = payoff_at(option, there, 1.0)
            table[rows] = ((stopped > 0.75) | (settled & (stopped > 0))) & (payoff > 0)
