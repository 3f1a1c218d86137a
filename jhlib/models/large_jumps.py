"""The jumps of a Lévy measure that are larger than a cut-off, of which there are finitely many."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jhlib.checks import Array, Values
from jhlib.models.jumps import JumpLaw, gauss_panels, power_integral

CELLS = 600  # on each side
TAIL = 25.0  # a tail is followed until it has fallen by exp(-TAIL)
MAX_REACH = 60.0  # in log J


@dataclass(frozen=True)
class LargeJumps(JumpLaw):
    """The law of J when log J has the Lévy `density`, times J^power, outside +-`cutoff`.

    `strip` holds the powers of J between which that density has moments. The law is kept as a
    histogram in J, with the right mass in each cell.
    """

    density: Callable[[Array], Array] = field(repr=False)
    cutoff: float
    strip: tuple[float, float]
    power: float = 0.0

    def _sides(self, cells: int) -> list[Array]:
        """Edges in log J, rising, for the falls and then for the rises."""
        low, high = (end - self.power for end in self.strip)
        decays = -low, max(high - 2, high / 5) if high > 2 else max(high - 1, 1e-9)
        down, up = (
            np.geomspace(self.cutoff, self.cutoff + min(TAIL / decay, MAX_REACH), cells + 1)
            for decay in decays
        )
        return [-down[::-1], up]

    def _rule(self, edges: Array) -> tuple[Array, Array]:
        """Four values of log J in each cell, and the arrivals a year that each stands for."""
        points, widths = gauss_panels(edges)
        return points, widths * self.density(points) * np.exp(self.power * points)

    @cached_property
    def _histogram(self) -> tuple[Array, Array, Array, Array, float]:
        """The edges in J, each cell's density, P(J <= edge), E[J; J <= edge], and `intensity`."""
        sides = self._sides(CELLS)
        down, up = (self._rule(edges)[1].reshape(CELLS, -1).sum(axis=1) for edges in sides)
        edges, rates = np.exp(np.concatenate(sides)), np.concatenate([down, [0], up])
        chances = rates / max(rates.sum(), 1e-300)  # a large cut-off may leave no jumps
        means = chances * (edges[1:] + edges[:-1]) / 2
        chance, mean = (np.append(0, np.cumsum(terms)) for terms in (chances, means))
        return edges, chances / np.diff(edges), chance, mean, float(rates.sum())

    @property
    def intensity(self) -> float:
        """Jumps a year."""
        return self._histogram[4]

    def moment(self, z: Values) -> Values:
        edges, heights, *_ = self._histogram
        z = np.asarray(z)
        exists = (self.strip[0] < z.real + self.power) & (z.real + self.power < self.strip[1])
        blocks = np.array_split(np.where(exists, z, 0).reshape(-1, 1), 1 + z.size // 200)
        total = [power_integral(edges[:-1], edges[1:], part + 1) @ heights for part in blocks]
        return np.where(exists, np.concatenate(total).reshape(z.shape), np.inf)[()]

    def below(self, size: Values) -> tuple[Values, Values]:
        edges, heights, chances, means, _ = self._histogram
        size = np.clip(size, edges[0], edges[-1])
        # Unlike a bisection, `interp` looks first beside the cell that it found last.
        cell = np.minimum(np.interp(size, edges, np.arange(edges.size)).astype(int), 2 * CELLS)
        part = heights[cell] * (size - edges[cell])
        return chances[cell] + part, means[cell] + part * (size + edges[cell]) / 2

    def nodes(self, count: int = 256) -> tuple[Array, Array]:
        points, rates = np.hstack([self._rule(edges) for edges in self._sides(max(count // 8, 4))])
        return np.exp(points), rates / rates.sum()

    def sample_log(self, rng: np.random.Generator, count: int) -> Array:
        edges, _, chances, *_ = self._histogram
        return np.log(np.interp(rng.random(count), chances, edges))

    def tilted(self, power: float) -> "LargeJumps":
        return replace(self, power=self.power + power)
