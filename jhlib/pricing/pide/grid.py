"""Where the nodes and the time steps go.

Nodes crowd around strikes and barriers, and steps crowd after each date that puts a kink in the
value. Every level halves both, so that two levels can be extrapolated.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from jhlib.checks import Array, Values, affordable, number
from jhlib.contracts import SAME_TIME, Barrier, Claim
from jhlib.pricing.pide.equation import Equation
from jhlib.pricing.pide.volatility_breaks import volatility_breaks

ACCURACY = 5e-6  # as a fraction of the spot
MAX_POINTS = 40_000_000  # nodes times steps: 320 MB
MAX_MOTION = 100.0  # of log S and the log of the discount factor
MAX_REACH = 40.0  # in log S
MASKING = 80.0  # still nodes carry a drift of up to this times sigma^2 over the spread of log S
_SIZES = np.exp(np.linspace(-4, 4, 161) ** 3)
_SQUARES = np.log(_SIZES[1:] * _SIZES[:-1]) ** 2 / 4
_EVEN = np.linspace(-1, 1, 99)


def check_accuracy(accuracy: float) -> float:
    return number("accuracy", accuracy, 1e-8, 1e-2)


@dataclass(frozen=True)
class Grid:
    """The plan of the coarsest level. At a date, node y stands for the spot y * frame(date)."""

    anchors: Array  # log spots that must be nodes
    width: float  # how tightly nodes crowd around each
    reach: float  # how far nodes go beyond the anchors
    spacing: float  # between nodes, in the stretched coordinate
    dates: Array  # from expiry backwards; stepping restarts at each
    steps: int  # between two dates
    frame: Callable[[Values], Values]
    jump_split: int  # pieces into which the jump integral cuts a cell

    def points(self, level: int) -> int:
        """Nodes times time steps."""
        return int(self._marks[1][-1] * self.steps * (self.dates.size - 1)) << 2 * level

    def _stretch(self, x: Array) -> tuple[Array, Array]:
        """The coordinate in which nodes are evenly spaced, and its slope."""
        gaps = x[:, None] - self.anchors
        share = 1 / math.sqrt(self.anchors.size)  # anchors lend each other nodes
        stretched = np.arcsinh(gaps / self.width).sum(axis=1)
        return share * stretched, share * (1 / np.hypot(gaps, self.width)).sum(axis=1)

    @cached_property
    def _marks(self) -> tuple[Array, Array]:
        """The stretched coordinate of both ends and the anchors, and their node numbers."""
        ends = [self.anchors[0] - self.reach, *self.anchors, self.anchors[-1] + self.reach]
        marks = self._stretch(np.array(ends))[0]
        cells = np.maximum(np.ceil(np.diff(marks) / self.spacing), 1)
        # Whole cells at both ends let the nodes move smoothly with the model's parameters.
        marks[0] = marks[1] - cells[0] * self.spacing
        marks[-1] = marks[-2] + cells[-1] * self.spacing
        return marks, np.concatenate([[0], np.cumsum(cells)]).astype(int)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Some stretched coordinates and their log spots, for Newton's method to start from."""
        gaps = self.width * np.sinh(np.arcsinh(4 * self.reach / self.width) * _EVEN)
        table = np.sort(self.anchors[:, None] + gaps, axis=None)
        return self._stretch(table)[0], table

    def nodes(self, level: int) -> Array:
        """Zero, then spots that include the anchors and the nodes of every coarser level."""
        advice = "ask for a coarser accuracy, or fewer jumps or monitoring dates"
        affordable(self.points(level), MAX_POINTS, "points of a grid", advice)
        marks, places = self._marks[0], self._marks[1] << level
        targets = np.interp(np.arange(places[-1] + 1), places, marks)
        x = np.interp(targets, *self._table)
        for _ in range(2):
            stretched, slope = self._stretch(x)
            x -= (stretched - targets) / slope
        x[places[1:-1]] = self.anchors
        return np.concatenate([[0.0], np.exp(x)])

    def times(self, level: int) -> Array:
        """Dates from expiry backwards. A restart appears twice: after and before."""
        elapsed = (np.arange((self.steps << level) + 1) / (self.steps << level)) ** 2
        return np.concatenate([(1 - elapsed) * a + elapsed * b for a, b in pairwise(self.dates)])


def _echoes(equation: Equation, levels: Sequence[float]) -> list[float]:
    """Spots from which a jump of nearly fixed size lands on a barrier: the value bends there."""
    return [
        level / size
        for level, (_, law) in product(levels, equation.jumps)
        if abs((size := 1 + law.mean_return) - 1) > 0.01
        and np.diff(law.below(size * np.array([0.99, 1.01]))[0])[0] > 0.5
    ]


def _sigma_near(equation: Equation, spots: Array, ends: Array) -> tuple[float, float]:
    """The root mean square of sigma over all the periods between `ends`, and over the calmest."""
    sigma, lengths = equation.sigma, np.diff(ends)
    if not callable(sigma):
        return sigma, sigma
    dates = (ends[:-1, None] + lengths[:, None] * np.array([1, 3, 5]) / 6).ravel()
    variances = [np.mean(np.square(sigma(spots, date))) for date in dates]
    means = np.reshape(variances, (-1, 3)).mean(axis=1)
    overall = np.average(means, weights=lengths) if lengths.any() else means[0]
    return math.sqrt(overall), means.min() ** 0.5


def _barrier_frame(barrier: Barrier, start: float) -> Callable[[Values], Values]:
    """A frame in which moving barriers stand still."""
    if not (callable(barrier.up) or callable(barrier.down)):
        return np.ones_like
    last = np.array(barrier.levels(barrier.expiry))
    present = np.isfinite(last)

    def frame(time: Values) -> Values:
        levels = np.array([barrier.levels(date) for date in np.ravel(time)])
        moves = levels[:, present] / last[present]
        if np.ptp(moves, axis=1).max() > 1e-9:
            raise ValueError(
                "the PIDE solver needs two moving barriers to keep a fixed ratio, got "
                f"{barrier.levels(start)} at time {start:g} and {barrier.levels(barrier.expiry)} "
                "at expiry; jh.simulated_price takes any two"
            )
        return moves[:, 0].reshape(np.shape(time))

    return frame


def _drifting_frame(
    equation: Equation, expiry: float, life: float, sigma: float, spread: float
) -> Callable[[Values], Values]:
    """A frame that follows the forward, and as much of the compensator as sigma cannot mask."""
    carried = MASKING * sigma**2 / spread
    masked = min(sigma * math.sqrt(4 * equation.activity + 0.25 / life), carried)
    followed = math.copysign(max(abs(equation.compensator) - masked, 0), equation.compensator)
    final = equation.growth(expiry)
    return lambda time: np.exp(equation.growth(time) - final + followed * (expiry - time))


def _kinks(claim: Claim, equation: Equation, start: float, accuracy: float) -> Array:
    """Expiry, the dates between on which the value gets a new kink, and `start`."""
    dates = claim.monitoring_dates if isinstance(claim, Barrier) else None
    if dates is None:  # a step in the forward rate or yield jolts the exercise boundary
        dates = np.array(equation.knots if claim.american else ())
        around = dates + np.array([[-1e-6], [0], [1e-6]])
        logs = equation.log_lines(around, np.ones(1))
        step = np.abs([1, -2, 1] @ logs).max(axis=0) / 1e-6
        dates = dates[step * (claim.expiry - start) > 2000 * accuracy]
    inside = dates[(dates > start + SAME_TIME) & (dates < claim.expiry - SAME_TIME)]
    return np.array([claim.expiry, *inside[::-1], start])


def plan(
    claim: Claim, equation: Equation, start: float, accuracy: float, strikes: Sequence[float] = ()
) -> Grid:
    """A grid for a claim from `start` to expiry, with nodes on any further `strikes` too."""
    expiry, life = claim.expiry, claim.expiry - start
    kinks = _kinks(claim, equation, start, accuracy)
    levels = claim.levels(expiry) if isinstance(claim, Barrier) else ()
    marked = claim.strike, *strikes, *levels, *_echoes(equation, levels)
    logs = np.log(sorted(filter(math.isfinite, marked)))
    anchors = np.concatenate([logs[:1], logs[1:][logs[1:] - logs[:-1] > 1e-9]])
    breaks = volatility_breaks(equation, np.exp(anchors), start, expiry, accuracy)
    sigma, calmest = _sigma_near(equation, np.exp(anchors), np.array([start, *breaks, expiry]))
    apart = [date for date in breaks if np.abs(kinks - date).min() > SAME_TIME]
    dates = np.sort([*kinks, *apart])[::-1]
    jumps, periods = equation.activity * life, dates.size - 1
    # Roughly E[(log J)^2] for each law, without jumps to zero, which spread nothing.
    squares = (abs(n) * np.diff(law.below(_SIZES)[0]) @ _SQUARES for n, law in equation.jumps)
    jump_spread = math.sqrt(life * sum(squares))
    spread = max(math.hypot(sigma * math.sqrt(life), jump_spread), 1e-7)
    carry = float(equation.growth(expiry) - equation.growth(start))
    travel = carry - equation.compensator * life
    motion = abs(travel) + abs(carry) + abs(equation.interest(expiry) - equation.interest(start))
    if motion > MAX_MOTION:
        raise ValueError(
            f"rates, dividends and the jumps' compensator add up to {motion:.4g} over a life of "
            f"{life:g} years; the PIDE solver allows at most {MAX_MOTION:g}"
        )

    # Kinks last until the first few jumps; after many, the jumps diffuse like sigma.
    blur = max(sigma * math.sqrt(life), spread * -math.expm1(-jumps / 8), 1e-3 * spread)
    haste = abs(travel) / blur  # how many of its own widths the drift carries a kink
    # Early exercise can pin the value's features to the strike, despite the drift. But still nodes
    # are no use if they would need more diffusion than there is to carry that drift.
    pinned = haste < 2 or all(side * carry < 0 and side * travel < 0 for side in claim.option.sides)
    smeared = abs(equation.compensator) * spread > MASKING * calmest**2
    frame: Callable[[Values], Values] = np.ones_like
    if isinstance(claim, Barrier):
        frame = _barrier_frame(claim, start)
        haste = abs(travel + math.log(frame(start))) / blur
    elif not (claim.american and (claim.digital or (pinned and not smeared))):
        frame, haste = _drifting_frame(equation, expiry, life, calmest, spread), 0
    # Against the drift the value has a layer of width sigma^2 / drift.
    width = min(blur, 1.0) / 2 / min(max(haste, 1), 1e3) / math.sqrt(kinks.size - 1)

    # Extrapolation leaves a third-order error, but only second order beside an exercise boundary.
    fineness = (ACCURACY / accuracy) ** (1 / 2 if claim.american else 1 / 3)
    fineness *= min(max(haste, 1), 4) ** 0.5 * min(max(spread / 0.3, 1), 8) ** (1 / 3)
    spacing = min((0.04 if claim.american else 0.07) / fineness, 0.3)
    spacing /= min(1 + jumps / 100, 10) ** (1 / 3)  # every jump adds an interpolation error
    steps = max(40 * fineness / periods**0.35, 4)
    # The jump term is explicit, and stable while intensity times the longest step is under 2/3.
    steps += 4 * (jumps + motion) / periods
    split = 8 * spacing * spread * math.sqrt(jumps) / jump_spread if jump_spread else 1
    reach = min(3 + 6 * spread + spread**2 / 2 + abs(travel), MAX_REACH)
    return Grid(
        anchors, width, reach, spacing, dates, round(steps), frame, min(math.ceil(split), 16)
    )
