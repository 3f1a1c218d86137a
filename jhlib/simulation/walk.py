"""One block of paths moving forward in time, with only its present kept in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jhlib.checks import Array, Values, affordable, number
from jhlib.kernels import kernel
from jhlib.market import Market, World
from jhlib.models.base import Model, Move
from jhlib.simulation.blocks import Block

MAX_MODEL_STEPS = 500_000  # on one path
MAX_PATH_STEPS = 50_000_000_000  # on all paths together: at least a quarter of an hour on one core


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


@dataclass(frozen=True)
class Step:
    """A move with the times it spans and the log prices and any variances it started from."""

    start: float
    end: float
    log_spot: Array
    move: Move
    variance: Array | None = None


class Walk:
    """The state of a block. It moves under `world`, or under the market's own Q if None."""

    def __init__(self, market: Market, world: World | None, block: Block) -> None:
        self.market, self.world, self.block = market, world, block
        self.model = market.model if world is None else world.model
        self.rng = block.rng()
        self.time = 0.0
        self.spot = np.full(block.size, market.spot)
        self.log_spot = np.log(self.spot)
        variance = self.model.variance
        self.variance: Array | None = None
        if variance is not None:
            self.variance = np.full(block.size, number("today's variance", variance))

    def steps_to(self, time: float) -> Iterator[Step]:
        """Move to `time` in as few equal steps as the model allows, yielding after each."""
        origin = self.time
        pieces = max(math.ceil((time - origin) / self.model.longest_step - 1e-9), 1)
        for piece in range(1, pieces + 1):
            self.block.stop_if_abandoned()
            start, before, variance = self.time, self.log_spot, self.variance
            end = time if piece == pieces else origin + (time - origin) * piece / pieces
            growth = self.market.growth(start, end, self.world)
            move = self.model.move(self.rng, start, end - start, growth, self.spot, self.variance)
            jumps = move.jumps
            self.log_spot = _add_move(before, move.drift_and_diffusion, jumps.path, jumps.log_size)
            self.time, self.spot, self.variance = end, np.exp(self.log_spot), move.variance
            yield Step(start, end, before, move, variance)

    def advance(self, time: float) -> None:
        """Move to `time`."""
        for _ in self.steps_to(time):
            pass
