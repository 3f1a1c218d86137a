"""The compiled time loop: BDF2, implicit in the diffusion and extrapolated in the jumps."""

import numpy as np

from jhlib.checks import Array, Values
from jhlib.kernels import in_place, inner

# Central differences stay until the drift across a cell is this many times the diffusion.
PECLET = 8.0


@inner(fastmath={"contract"})
def _sweep(work: Array, floor: Array, stop: Array, side: int, out: Array) -> None:
    """Solve the tridiagonal system, lifting each value to its floor (Brennan and Schwartz).

    Nodes marked in `stop` are held on the floor. The solution runs from the exercise `side`.
    """
    start, step = (out.size - 1, -1) if side > 0 else (0, 1)
    near, middle, far, known, ratios = work[1 - step], work[1], work[1 + step], work[3], work[4]
    # Ratios are carried as fractions, so that no node waits for the division at the one before.
    ratio, carried, below = 0.0, 0.0, 1.0
    for k in range(out.size - 1, -1, -1):
        i = np.uint64(start + step * k)
        pivot = middle[i] * below - far[i] * ratio
        ratio, carried, below = near[i] * below, known[i] * below - far[i] * carried, pivot
        if stop[i]:
            ratio, carried, below = 0.0, floor[i], 1.0
        ratios[i], out[i] = ratio / below, carried / below
        if not 1e-100 < abs(below) < 1e100:
            ratio, carried, below = ratios[i], out[i], 1.0
    value = 0.0
    for k in range(out.size):
        i = np.uint64(start + step * k)
        value = out[i] = max(out[i] - ratios[i] * value, floor[i])


@inner()
def _choose(system: Array, floor: Array, value: Array, stop: Array) -> bool:
    """Mark where exercise beats waiting. Return whether `value` already solves the problem."""
    solved, last = True, value.size - 1
    least = abs(value[0]) + 1e-3 * value[last // 2]
    for i in range(value.size):
        held = system[3, i] - system[0, i] * value[np.uint64(i - (i > 0))]
        held -= system[2, i] * value[np.uint64(i + (i < last))]
        slack = 1e-13 * system[1, i] * (abs(value[i]) + least)
        stop[i] = held < system[1, i] * floor[i] - slack
        best = max(held, system[1, i] * floor[i])
        solved &= abs(best - system[1, i] * value[i]) <= 2 * abs(slack) + 1e-200
    return solved


@inner(fastmath=True)
def _jumps(integral: tuple[Array, ...], values: Array, rows: Array, out: Array) -> None:
    weights, bands, first, blend = integral
    for row in range(weights.shape[0]):
        band, seen = weights[row, bands[0, row] : bands[1, row]], values[bands[0, row] :]
        total = weights[row, 0] * values[0]
        for j in range(band.size):
            total += band[j] * seen[j]
        rows[row] = total
    for i in range(out.size):
        out[i] = 0.0
        for k in range(min(blend.shape[1], 6)):  # a known bound lets it be unrolled
            out[i] += blend[i, k] * rows[np.uint64(first[i] + k)]


def differences(nodes: Array) -> Array:
    """At each node, the weights of its two neighbours in S^2 V_SS / 2 and in S V_S; and h / S."""
    shape = np.zeros((5, nodes.size))
    down, up = 1 - nodes[:-2] / nodes[1:-1], nodes[2:] / nodes[1:-1] - 1
    with np.errstate(all="ignore"):  # the two nodes on a barrier are never live
        lower, upper = 1 / (down * (down + up)), 1 / (up * (down + up))
        shape[:, 1:-1] = lower, upper, -up * lower, down * upper, np.maximum(down, up)
    shape[2, -1] = -nodes[-1] / (nodes[-1] - nodes[-2])  # the value is a straight line up here
    return shape


@in_place()
def march(values: Array, stop: Array, grid: Values, terms: Values, side: int, work: Array) -> None:
    """Fill in the live nodes of `values[1:]`, from node `low` on, and of `stop`, where to exercise.

    The other entries are given. A row of `steps` holds the three BDF2 weights, the weight of the
    extrapolation, the discount rate and the drift. A step of no length is a restart, at
    which the share `knocked` of each node takes its given value if the fourth entry is 1.
    `variance`, `source` and `floor` have a row for each time, or one for all.
    `side` is 0 without early exercise, +1 if it is expected above the strike, and -1 otherwise.
    """
    low, shape, steps, knocked = grid
    variance, source, floor, intensity, integral = terms
    size, one_boundary = knocked.size, True
    near, middle, far, known, jumped, ahead = work[0], work[1], work[2], work[3], work[5], work[6]
    for n in range(1, values.shape[0]):
        new, old, older = values[n, low : low + size], values[n - 1, low:], values[n - 1 - (n > 1)]
        lowest, gain = floor[n % floor.shape[0]], source[n % source.shape[0]]
        spread, stopped = variance[n % variance.shape[0]], stop[n % stop.shape[0], low:]
        now, before, earlier, lean, rate, drift = steps[n]
        # One sweep is exact for one boundary. Once that fails, start from the last policy instead.
        for i in range(size if side and (now == 0 or not one_boundary) else 0):
            stopped[i] = stop[n - 1, low + i]
        if now == 0:
            for i in range(size):
                share = lean * knocked[i]
                new[i] = share * max(new[i], lowest[i]) + (1 - share) * old[i]
            continue
        for j in range(ahead.size):
            ahead[j] = (1 + lean) * values[n - 1, j] - lean * older[j]
        if integral[0].shape[0] > 1:
            jumped[0] = intensity * ahead[0]  # which stands if the first live node is S = 0
            _jumps(integral, ahead, work[4], jumped[0 if low else 1 : size])
        here, oldest = ahead[low:], older[low:]
        for i in range(size):
            diffusion = spread[i] + max(abs(drift) * shape[4, i] - PECLET * spread[i], 0.0)
            near[i] = -diffusion * shape[0, i] - drift * shape[2, i]
            far[i] = -diffusion * shape[1, i] - drift * shape[3, i]
            middle[i] = now + rate - near[i] - far[i]
        for i in range(size):
            known[i] = gain[i] + jumped[i] - intensity * here[i]
            known[i] -= before * old[i] + earlier * oldest[i]
        # At the ends of the grid these weights are zero.
        known[0] -= near[0] * values[n, low - 1]
        known[size - 1] -= far[size - 1] * values[n, (low + size) % ahead.size]
        near[0] = far[size - 1] = 0.0
        for _ in range(size):  # policy iteration, which finds any number of boundaries
            _sweep(work, lowest, stopped, side, new)
            if not side or _choose(work, lowest, new, stopped):
                break
            one_boundary = False
