"""One equation on one level of a grid, ready to step any terminal values backwards."""

import numpy as np

from jhlib.checks import Array, Values, numbers, one_each
from jhlib.contracts import SAME_TIME, Barrier, Claim, KnockIn, Option
from jhlib.numerics.cubic_interpolation import stencils
from jhlib.pricing.pide.equation import Equation, Field
from jhlib.pricing.pide.grid import Grid
from jhlib.pricing.pide.jump_integral import jump_integral
from jhlib.pricing.pide.stepping import differences, march

ON_NODE = 2e-9  # a strike or barrier this close to a node, relatively, is on it


def _step_table(equation: Equation, times: Array, frame: Array, looks: Values) -> Array:
    """The rows that `march` reads. Rates are fitted so that bonds and forwards are exact."""
    back = np.maximum(np.arange(times.size) - [[1], [2]], 0)
    length = times[back[0]] - times
    inverse = 1 / np.where(length > 0, length, np.inf)
    lean = length * inverse[back[0]]  # zero after a restart, which makes that step Euler's
    now, before = inverse * (1 + 2 * lean) / (1 + lean), -inverse * (1 + lean)
    earlier = -now - before
    bond, stock = (np.exp(log[back] - log) for log in equation.log_lines(times, frame))
    rate = -now - before * bond[0] - earlier * bond[1]
    drift = now + before * stock[0] + earlier * stock[1] + rate
    drift -= equation.compensator * ((1 + lean) * stock[0] - lean * stock[1])
    if looks is not None:  # not every restart is a monitoring date
        lean[(length == 0) & np.isin(times, looks)] = 1
    return np.column_stack([now, before, earlier, lean, rate, drift])


def payoff_at(option: Option, spots: Array, on_strike: Values = 0.5) -> Array:
    """The payoff on a grid, where a digital pays `on_strike` at the node that it steps on."""
    if option.digital:
        on: Array = abs(spots / option.strike - 1) < ON_NODE
        return on * on_strike + ~on * option.payoff(spots)
    return option.payoff(spots)


class Scheme:
    """Nodes, times and the discrete equation. A continuous barrier has a node for each side."""

    def __init__(
        self, equation: Equation, grid: Grid, level: int, barrier: Barrier | None = None
    ) -> None:
        self.equation, self.grid, self.level, self.barrier = equation, grid, level, barrier
        nodes, self.times = grid.nodes(level), grid.times(level)
        self.frame = grid.frame(self.times)
        down, up = barrier.levels(barrier.expiry) if barrier else (-np.inf, np.inf)
        on = (abs(nodes / down - 1) < ON_NODE) | (abs(nodes / up - 1) < ON_NODE)
        beyond = ((nodes < down) | (nodes > up)) & ~on
        self.continuous = barrier is not None and barrier.monitoring is None
        self.index = np.repeat(np.arange(nodes.size), 1 + (on & self.continuous))
        self.nodes = nodes[self.index]
        self.shared = (self.index % 2 == 1) | (self.index == 0)  # with the next coarser level
        self.piece = np.arange(self.index.size) - self.index + (self.index > 0)
        self.first = stencils(self.piece)
        inside = (~(on | beyond)[self.index] | (not self.continuous)).nonzero()[0]
        self.live = slice(inside[0], inside[-1] + 1)
        # How much of each node's cell is above it: the weight there of the upper side of a step.
        gaps = np.log(nodes[2:] / nodes[1:-1])
        above = np.concatenate([[0.5, 0.5], gaps[1:] / (gaps[1:] + gaps[:-1]), [0.5]])
        self.above = above[self.index]
        outer = np.where(abs(nodes / up - 1) < ON_NODE, above, 1 - above)
        self.knocked = (beyond + on * outer)[self.index]
        if self.continuous:
            self.knocked = np.ceil(self.knocked)
        looks = barrier and barrier.monitoring_dates
        self.steps = _step_table(equation, self.times, self.frame, looks)
        live = self.nodes[max(self.live.start, 1) : self.live.stop]
        self.integral = jump_integral(equation, grid, level, self.nodes, self.first, live)
        if callable(equation.sigma):
            self.variance = self.sample("sigma(S, t)", equation.sigma, at_zero=False) ** 2
        else:
            self.variance = np.full((1, inside.size), equation.sigma**2)

    @property
    def spots(self) -> Array:
        """The spot at each time and node; one row serves all times if the nodes stand still."""
        return np.outer(self.frame if (self.frame != 1).any() else 1.0, self.nodes)

    def sample(self, name: str, field: Field, *, at_zero: bool = True) -> Array:
        """A function of spots and a date, at the live nodes and every time before expiry."""
        first = 0 if at_zero or self.live.start else 1
        nodes = self.nodes[self.live][first:]
        table = np.zeros((self.times.size, first + nodes.size))
        # A step covers the time after its date, which matters if the field changes on that date.
        times = np.minimum(self.times[1:] + 2 * SAME_TIME, self.times[0])
        for row, time, frame in zip(table[1:], times, self.frame[1:], strict=True):
            row[first:] = one_each(name, field(nodes * frame, time), nodes.size, "spots")
        return numbers(name, table).copy()

    def run(
        self, values: Array, source: Array | None = None, exercise: Option | None = None
    ) -> Array | None:
        """Fill in the live nodes of `values` after its first row; return any places to exercise.

        `source` has a row for each time and a column for each live node.
        """
        live, knocked = self.live, self.knocked[self.live]
        floor, side = np.full((1, knocked.size), -np.inf), 0
        if exercise is not None:
            floor, side = payoff_at(exercise, self.spots[:, live], 1.0), min(exercise.sides)
        source = np.zeros((1, knocked.size)) if source is None else np.ascontiguousarray(source)
        intensity = float(sum(intensity for intensity, _ in self.equation.jumps))
        grid = live.start, differences(self.nodes)[:, live].copy(), self.steps, knocked
        terms = self.variance, source, np.ascontiguousarray(floor), intensity, self.integral[:]
        stop = np.zeros((len(values) if side else 1, self.nodes.size), bool)
        march(values, stop, grid, terms, side, np.zeros((7, self.nodes.size)))
        stop[:, live] &= floor > 0
        return stop if side else None

    def value(self, claim: Claim, source: Array | None = None) -> tuple[Array, Array | None]:
        """A claim's value at every time and node, and where to exercise it."""
        option = claim.option
        values = np.zeros((self.times.size, self.nodes.size))
        early = option if claim.exercisable else None
        paid = self.above if option.sides[0] > 0 else 1 - self.above
        last = payoff_at(option, self.nodes, 1.0 if early else paid)
        if isinstance(claim, KnockIn):
            plain = Scheme(self.equation, self.grid, self.level).value(option)[0]
            values[:] = plain[:, self.index]
            last = np.full_like(last, claim.rebate_at(claim.expiry))
        elif isinstance(claim, Barrier):
            values[:] = claim.rebate_at(self.times)[:, None]
        if early and self.continuous:  # the holder can exercise just short of the barrier
            for j, inward in ((self.live.start - 1, 1), (self.live.stop, -1)):
                if 0 < j < last.size:
                    short = self.spots[:, j] * (1 + inward * 2 * ON_NODE * option.digital)
                    values[:, j] = np.maximum(values[:, j], option.payoff(short))
        elif early:  # or just before the barrier is looked at
            values[0] = np.maximum(values[0], last)
        values[0] = self.knocked * values[0] + (1 - self.knocked) * last
        if option.digital and not early and isinstance(claim, Barrier) and not self.continuous:
            # The strike may be on the barrier, and the mean of two steps is not their product.
            sides = self.nodes * (1 + ON_NODE * np.c_[[2, -2]])
            alive = claim.breached(sides, claim.expiry) == isinstance(claim, KnockIn)
            upper, lower = np.where(alive, option.payoff(sides), claim.rebate_at(claim.expiry))
            values[0] = self.above * upper + (1 - self.above) * lower
        return values, self.run(values, source, early)
