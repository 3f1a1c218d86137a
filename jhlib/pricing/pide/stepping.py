"""The compiled time loop: BDF2, implicit in the diffusion and extrapolated in the jumps."""

import numpy as np

from jhlib.checks import Array
from jhlib.kernels import kernel

# Central differences stay until the drift across a cell is this many times the diffusion.
PECLET = 8.0


@kernel(error_model="numpy", fastmath={"contract"})
def _sweep(
    near: Array, middle: Array, far: Array, known: Array, floor: Array, work: Array, out: Array
) -> None:
    """Solve a tridiagonal system, lifting each value to its floor (Brennan and Schwartz)."""
    ratio = carried = 0.0
    for i in range(out.size - 1, -1, -1):
        pivot = 1 / (middle[i] - far[i] * ratio)
        ratio, carried = near[i] * pivot, (known[i] - far[i] * carried) * pivot
        work[i], out[i] = ratio, carried
    value = 0.0
    for i in range(out.size):
        value = max(out[i] - work[i] * value, floor[i])
        out[i] = value


@kernel(error_model="numpy")
def _choose(system: Array, floor: Array, value: Array, stop: Array) -> bool:
    """Mark where exercise beats waiting. Return whether `value` already solves the problem."""
    solved, last = True, value.size - 1
    for i in range(value.size):
        held = system[3, i] - system[0, i] * value[max(i - 1, 0)]
        held -= system[2, i] * value[min(i + 1, last)]
        slack = 1e-13 * system[1, i] * (abs(value[i]) + abs(value[0]) + 1e-3 * value[last // 2])
        stop[i] = held < system[1, i] * floor[i] - slack
        best = max(held, system[1, i] * floor[i])
        solved &= abs(best - system[1, i] * value[i]) <= 2 * abs(slack) + 1e-200
    return solved


@kernel(error_model="numpy")
def _exercise(system: Array, floor: Array, stop: Array, work: Array, out: Array) -> None:
    """Policy iteration, which finds any number of exercise boundaries."""
    for _ in range(out.size):
        for i in range(out.size):
            work[1, i], work[3, i] = (0.0, 0.0) if stop[i] else (system[0, i], system[2, i])
            work[2, i], work[4, i] = (1.0, floor[i]) if stop[i] else (system[1, i], system[3, i])
        _sweep(work[1], work[2], work[3], work[4], work[5], work[0], out)
        if _choose(system, floor, out, stop):
            break


@kernel(fastmath=True)
def _jumps(integral: tuple[Array, Array, Array, Array], values: Array, out: Array) -> None:
    weights, bands, first, blend = integral
    rows = np.empty(weights.shape[0])
    for row in range(rows.size):
        band, seen = weights[row, bands[row, 0] : bands[row, 1]], values[bands[row, 0] :]
        total = weights[row, 0] * values[0]
        for j in range(band.size):
            total += band[j] * seen[j]
        rows[row] = total
    for i in range(out.size):
        total, nearby = 0.0, rows[first[i] :]
        for k in range(blend.shape[1]):
            total += blend[i, k] * nearby[k]
        out[i] = total


@kernel(error_model="numpy")
def march(
    values: Array,
    nodes: Array,
    low: int,
    high: int,
    steps: Array,
    variance: Array,
    intensity: float,
    integral: tuple[Array, Array, Array, Array],
    source: Array,
    floor: Array,
    side: int,
    knocked: Array,
) -> Array:
    """Fill `values[1:, low:high]`, a row for each time, and return where to exercise.

    The other entries are given. A row of `steps` holds the three BDF2 weights, the weight of the
    extrapolation, the discount rate and the drift. A step of no length is a restart, at
    which the share `knocked` of each node takes its given value if the fourth entry is 1.
    `variance`, `source` and `floor` cover the live nodes, with a row for each time or one for all.
    `side` is 0 without early exercise, +1 if it is expected above the strike, and -1 otherwise.
    """
    size = high - low
    shape = np.zeros((5, size))  # weights of the two neighbours in S^2 V_SS / 2 and S V_S; h / S
    for i in range(size):
        j = low + i
        if j == nodes.size - 1:  # the value is a straight line up here
            shape[2, i] = -nodes[j] / (nodes[j] - nodes[j - 1])
        elif j > 0:
            down, up = 1 - nodes[j - 1] / nodes[j], nodes[j + 1] / nodes[j] - 1
            shape[0, i], shape[1, i] = 1 / (down * (down + up)), 1 / (up * (down + up))
            shape[2, i], shape[3, i] = -up * shape[0, i], down * shape[1, i]
            shape[4, i] = max(down, up)
    system, work = np.empty((4, size)), np.empty((6, size))
    work[5] = -np.inf
    ahead, jumped = np.empty(nodes.size), np.zeros(size)
    stop, trial = np.zeros((values.shape[0] if side else 1, size), np.bool_), side != 0
    near, middle, far, known = system[0], system[1], system[2], system[3]
    for n in range(1, values.shape[0]):
        new, old, older = values[n, low:high], values[n - 1, low:high], values[max(n - 2, 0)]
        lowest, gain = floor[min(n, floor.shape[0] - 1)], source[min(n, source.shape[0] - 1)]
        spread = variance[min(n, variance.shape[0] - 1)]
        now, before, earlier, lean, rate, drift = steps[n]
        if now == 0:
            for i in range(size):
                share = lean * knocked[i]
                new[i] = share * max(new[i], lowest[i]) + (1 - share) * old[i]
            if side:
                stop[n] = stop[n - 1]
            continue
        for j in range(nodes.size):
            ahead[j] = (1 + lean) * values[n - 1, j] - lean * older[j]
        if integral[0].shape[0] > 1:
            _jumps(integral, ahead, jumped[1 if low == 0 else 0 :])
            if low == 0:
                jumped[0] = intensity * ahead[0]
        here, oldest = ahead[low:high], older[low:high]
        for i in range(size):
            diffusion = spread[i] + max(abs(drift) * shape[4, i] - PECLET * spread[i], 0.0)
            near[i] = -diffusion * shape[0, i] - drift * shape[2, i]
            far[i] = -diffusion * shape[1, i] - drift * shape[3, i]
            middle[i] = now + rate - near[i] - far[i]
            known[i] = gain[i] + jumped[i] - intensity * here[i]
            known[i] -= before * old[i] + earlier * oldest[i]
        known[0] -= near[0] * values[n, max(low - 1, 0)]
        known[-1] -= far[-1] * values[n, min(high, nodes.size - 1)]
        near[0] = far[-1] = 0.0
        if trial and side > 0:
            _sweep(
                far[::-1], middle[::-1], near[::-1], known[::-1], lowest[::-1], work[0], new[::-1]
            )
        elif trial or not side:
            _sweep(near, middle, far, known, lowest, work[0], new)
        # One sweep is exact for one boundary. Once it fails, start from the last policy instead.
        trial = trial and _choose(system, lowest, new, stop[n])
        if side and not trial:
            stop[n] = stop[n - 1]
            _exercise(system, lowest, stop[n], work, new)
    return stop
