"""The two convex programs behind scenario fits. Both take the constraints rows @ x <= levels."""

import math

import numpy as np
import scipy

from jhlib.checks import Array

# Buying and selling one option is singular; this share of the largest variance mends that.
LEAST_RIDGE = 1e-11
TOLERANCE = 1e-9


def least_quadratic(hessian: Array, gains: Array, rows: Array, levels: Array) -> Array:
    """The x >= 0 that minimises x' hessian x - 2 gains' x. The constraints must be feasible.

    In coordinates that make the Hessian the identity this is the point of a polyhedron nearest
    the origin, whose dual is a non-negative least-squares problem.
    """
    size, scale = gains.size, hessian.diagonal().max() or 1.0
    curvatures, axes = np.linalg.eigh(hessian / scale)
    unit = axes / np.sqrt(np.maximum(curvatures, 0) + LEAST_RIDGE)
    rows, levels = np.vstack([-np.eye(size), rows]), np.append(np.zeros(size), levels)
    free = unit.T @ gains / scale
    faces = rows @ unit
    lengths = np.maximum(np.linalg.norm(faces, axis=1), 1e-300)
    faces, room = faces / lengths[:, None], levels / lengths
    excess = faces @ free - room
    if excess.max() <= 0:
        return np.asarray(unit @ free)
    system = np.vstack([-faces.T, excess / excess.max()])
    binding = scipy.optimize.nnls(system, np.eye(size + 1)[-1], maxiter=50 * len(rows))[0] > 0
    # The dual finds the binding constraints but loses digits, so solve on their face directly.
    left, singular, right = np.linalg.svd(rows[binding])
    rank = int((singular > 1e-12 * singular[0]).sum())
    base = right[:rank].T @ (left[:, :rank].T @ levels[binding] / singular[:rank])
    along, curved = right[rank:].T, hessian / scale + LEAST_RIDGE * np.eye(size)
    step = np.linalg.solve(along.T @ curved @ along, along.T @ (gains / scale - curved @ base))
    return np.where(binding[:size], 0.0, base + along @ step)


def least_tail(
    losses: Array, gains: Array, level: float, rows: Array, levels: Array, guess: Array
) -> Array:
    """The x >= 0 with the least expected shortfall of losses - gains @ x, which must be bounded.

    It solves the dual of Rockafellar and Uryasev's program, which has a row for each entry of x
    and not for each scenario. Only scenarios that reach the tail matter, so it starts with the
    worst at `guess` and adds others until none is left out. The answer is exact.
    """
    tail = (1 - level) * losses.size
    batch = math.ceil(tail) + 50
    used = np.zeros(losses.size, bool)
    used[np.argsort(gains @ guess - losses)[: 2 * batch]] = True
    used[gains.argmin(axis=0)] = True
    while True:
        chosen = int(used.sum())
        result = scipy.optimize.linprog(
            np.append(-losses[used], levels),
            A_ub=np.hstack([gains[used].T, -rows.T]),
            b_ub=np.zeros(guess.size),
            A_eq=[np.append(np.ones(chosen), np.zeros(levels.size))],
            b_eq=[tail],
            bounds=[(0, 1)] * chosen + [(0, None)] * levels.size,
            options={"presolve": False, "dual_feasibility_tolerance": TOLERANCE},
        )
        if not result.success:
            raise RuntimeError(f"the linear program failed: {result.message}")
        x, threshold = -result.ineqlin.marginals, -result.eqlin.marginals[0]
        beyond = np.where(used, 0, losses - gains @ x - threshold)
        worst = np.argsort(-beyond)[:batch]
        if beyond[worst[0]] <= TOLERANCE:
            return np.asarray(x)
        used[worst[beyond[worst] > TOLERANCE]] = True
