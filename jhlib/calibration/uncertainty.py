"""Standard errors of fitted parameters, and the ways in which they can be too small."""

from contextlib import suppress
from typing import Any

import numpy as np

from jhlib.calibration.search import Problem, Solution, profile
from jhlib.checks import Array


def standard_errors(problem: Problem, solution: Solution, noise: float) -> Array:
    """The linear estimates, for independent errors of size `noise` at unit weight."""
    scale = problem.parameters.scale
    scaled = np.sqrt(problem.price_weights(solution.prices))[:, None] * solution.jacobian * scale
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    singular = np.maximum(singular, max(1e-12 * singular[0], 1e-100))
    return noise * scale * np.linalg.norm(directions.T / singular, axis=1)


def valley(problem: Problem, solution: Solution, noise: float) -> list[tuple[Array, float]]:
    """Points and their objectives, with the loosest parameter held one and three errors away.

    Where a curved valley turns round in another parameter, that one's linear error is small by
    accident, and these points show it. A spline has too many parameters to follow.
    """
    free, x, error = problem.parameters, solution.x, standard_errors(problem, solution, noise)
    looseness = error / np.maximum(np.abs(x), free.scale / 10)
    loosest, points = np.arange(x.size) == looseness.argmax(), []
    if looseness.max() < 0.01 or problem.prices.local:
        return []
    for stride in (-3, -1, 1, 3):
        room = x - 0.8 * (x - free.lower), x + 0.8 * (free.upper - x)
        held = np.where(loosest, np.clip(x + stride * error, *room), np.nan)
        with suppress(ValueError):  # the model refuses that point, so the truth is not there
            points.append(profile(problem, solution, held, noise**2 / 100))
    return points


def noise_in_runs(table: Any, misses: Array) -> float:
    """The independent noise that would mislead as much as these weighted misses do.

    A model of the wrong shape misses neighbouring strikes alike, so they are worth fewer quotes.
    """
    misses = misses[np.lexsort((table.strike, table.expiry))]
    misses = misses[misses != 0]
    if not misses.size:
        return 0.0
    correlation = misses[1:] @ misses[:-1] / (misses @ misses)
    correlation = max(correlation - 2 / np.sqrt(misses.size), 0)  # what chance would not give
    return float(np.sqrt(np.mean(misses**2) * (1 + correlation) / (1 - correlation)))
