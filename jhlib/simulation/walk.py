"""One block of paths moving forward in time, with only its present kept in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jhlib.checks import Array, Values, affordable, number
from jhlib.kernels import kernel
from jhlib.market import Market, World
from jhlib.models.base import Jumps, Model, Move
from jhlib.simulation.blocks import BLOCK_SIZE, Block, joined

MAX_MODEL_STEPS = 500_000  # on one path
MAX_PATH_STEPS = 50_000_000_000  # on all paths together: at least ten minutes on one core
ALL = slice(None)  # of the paths
STRAIGHT = 1e-4  # how far, in logs, a level or the forward price may stray from a line in a step


@kernel()
def _add_move(log_spot: Array, change: Array, path: Array, log_size: Array) -> Array:
    moved = log_spot + change
    for j in range(path.size):
        moved[path[j]] += log_size[j]
    return moved


def check_work(model: Model, times: Values, paths: int) -> None:
    """Refuse at once to walk through these times if it would take for ever."""
    lengths = np.diff(times, prepend=0)
    steps = int(np.maximum(np.ceil(lengths[lengths > 0] / model.longest_step - 1e-9), 1).sum())
    advice = f"use fewer paths or dates, or a shorter time, under {model!r}"
    affordable(steps, MAX_MODEL_STEPS, "steps on each path", advice)
    affordable(steps * paths, MAX_PATH_STEPS, f"steps on {paths:,} paths", advice)


class Moment(NamedTuple):
    """A time, or one for each path concerned, with the spot and any variance on each."""

    time: Values
    spot: Array
    variance: Array | None = None

    def on(self, paths: Values) -> "Moment":
        """Some of the paths of a moment that has one time."""
        variance = None if self.variance is None else self.variance[paths]
        return Moment(self.time, self.spot[paths], variance)


@dataclass(frozen=True)
class Step:
    """A move with the times it spans and the log prices and any variances it started from."""

    start: float
    end: float
    log_spot: Array
    move: Move
    variance: Array | None = None

    def halves(self, rng: np.random.Generator, bend: float = 0.0) -> tuple["Step", "Step"]:
        """The same move in two steps, with the price between them drawn from its bridge.

        The log of the forward price is then `bend` above the line between its ends.
        """
        change, jumps = self.move.drift_and_diffusion, self.move.jumps
        variance, middle = self.move.diffusion_variance, (self.start + self.end) / 2
        first = (change + np.sqrt(variance) * rng.standard_normal(change.size)) / 2 + bend
        early, late = (
            Jumps(jumps.path[chosen], 2 * jumps.when[chosen] % 1, jumps.log_size[chosen])
            for chosen in (jumps.when < 0.5, jumps.when >= 0.5)
        )
        between = _add_move(self.log_spot, first, early.path, early.log_size)
        return (
            Step(self.start, middle, self.log_spot, Move(first, variance / 2, early)),
            Step(middle, self.end, between, Move(change - first, variance / 2, late)),
        )


class Walk:
    """The state of a block. It moves under `world`, or under the market's own Q if None."""

    def __init__(self, market: Market, world: World | None, block: Block) -> None:
        self.market, self.world, self.block = market, world, block
        self.model = (world or market).model
        self.streams = {row: block.rng(0, row=row) for row in range(0, block.size, BLOCK_SIZE)}
        self.bridge_rng = block.rng(1)  # for what happens within a step
        self.today = np.full(block.size, market.spot)
        self.time, self.log_spot, self.variance = 0.0, np.log(self.today), self.model.variance
        if self.variance is not None:
            self.variance = np.full(block.size, number("today's variance", self.variance))

    def now(self, paths: Values = ALL) -> Moment:
        """Where these paths are."""
        time, log_spot, variance = Moment(self.time, self.log_spot, self.variance).on(paths)
        return Moment(time, np.exp(log_spot) if time else self.today[paths], variance)

    def _move(self, end: float) -> Move:
        growth, moves = self.market.growth(self.time, end, self.world), []
        # Logs are dear to undo, and the returns of most models do not depend on the price.
        now = Moment(self.time, self.today, self.variance) if self.model.scale_free else self.now()
        for row, rng in self.streams.items():
            start, spot, variance = now.on(slice(row, row + BLOCK_SIZE))
            moves.append(move := self.model.move(rng, start, end - start, growth, spot, variance))
            if row:
                move.jumps.path[:] += row
        return joined(moves)

    def steps_to(self, time: float) -> Iterator[Step]:
        """Move to `time` in as few equal steps as the model allows, yielding after each."""
        origin = self.time
        pieces = max(math.ceil((time - origin) / self.model.longest_step - 1e-9), time > origin)
        for piece in range(1, pieces + 1):
            end = time if piece == pieces else origin + (time - origin) * piece / pieces
            step = Step(self.time, end, self.log_spot, move := self._move(end), self.variance)
            change, jumps = move.drift_and_diffusion, move.jumps
            self.log_spot = _add_move(self.log_spot, change, jumps.path, jumps.log_size)
            self.time, self.variance = end, move.variance
            self.block.progress.advance(self.block.size * (end - step.start))
            yield step

    def bridged_to(self, time: float, longest: float = math.inf) -> Iterator[Step]:
        """The same path, in steps that are halved until they are short and have an even drift."""
        for step in self.steps_to(time):
            yield from self._halved(step, longest)

    def _halved(self, step: Step, longest: float) -> Iterator[Step]:
        middle = (step.start + step.end) / 2
        early, late = (self.market.growth(middle, t, self.world) for t in (step.start, step.end))
        bend = -(early + late) / 2 if self.variance is None else 0.0  # two factors step finely
        if step.end - step.start <= longest and abs(bend) < STRAIGHT:
            yield step
            return
        # Each time has a stream, so the price then is the same however finely a run looks.
        for half in step.halves(self.block.rng(2, round(middle * 1e12)), bend):
            yield from self._halved(half, longest)

    def advance(self, time: float) -> Moment:
        """Move to `time`."""
        for _ in self.steps_to(time):
            pass
        return self.now()
