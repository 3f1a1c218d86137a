"""The weighted least-squares problem behind every quadratic hedge in the book."""

import numpy as np

from jhlib.checks import Array, Values, number, numbers


def _pseudo_inverse(matrix: Array, smallest: Values, ridge: float = 0.0) -> Array:
    """The ridge inverse of a stack of matrices, less singular values up to `smallest`."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > np.maximum(smallest, 1e-150)
    gains = np.divide(values, values**2 + ridge, out=np.zeros_like(values), where=kept)
    return (right.mT * gains[..., None, :]) @ left.mT


def least_squares(
    gains: Array,
    target: Array,
    weights: Values = 1.0,
    *,
    ridge: float = 0.0,
    cutoff: float = 1e-12,
    constraints: tuple[Array, Array] | None = None,
    floor: Values = 0.0,
) -> Array:
    """The x that minimises sum(weights * (gains @ x - target)^2) + ridge * |x|^2.

    `gains` has a row for each outcome and a column for each instrument; leading axes are
    separate problems. Singular values of the weighted gains below `cutoff` times the largest
    are dropped, so duplicate or worthless instruments give the smallest x that does as well.
    `constraints=(A, b)` imposes A @ x = b, as nearly as it can be met. Singular values up to
    `floor`, one number or one for each problem, are dropped too, from the gains and from A.

    >>> least_squares(np.array([[1.0, 1.0], [2.0, 2.0]]), np.array([1.0, 2.0])).round(12)
    array([0.5, 0.5])
    """
    gains, target = numbers("gains", gains), numbers("target", target)
    if np.ndim(gains) < 2 or np.shape(target)[-1:] != gains.shape[-2:-1]:
        raise ValueError(
            "gains needs a row for each entry of target, "
            f"got shapes {np.shape(gains)} and {np.shape(target)}"
        )
    ridge, cutoff = number("ridge", ridge, 0), number("cutoff", cutoff, 0, 1)
    root = np.sqrt(np.atleast_1d(numbers("weights", weights, 0)))[..., None]
    gains, target = root * gains, root * target[..., None]
    floor = np.asarray(numbers("floor", floor, 0))[..., None]
    smallest = np.maximum(cutoff * np.linalg.svdvals(gains)[..., :1], floor)
    if constraints is None:
        return (_pseudo_inverse(gains, smallest, ridge) @ target)[..., 0]
    # Meet the constraints with the smallest x, then move only in directions that keep them.
    rows, levels = (numbers("constraints", part) for part in constraints)
    inverse = _pseudo_inverse(rows, np.maximum(1e-13 * np.linalg.svdvals(rows)[..., :1], floor))
    base = inverse @ levels[..., None]
    free = np.eye(gains.shape[-1]) - inverse @ rows
    change = _pseudo_inverse(gains @ free, smallest, ridge) @ (target - gains @ base)
    return (base + free @ change)[..., 0]
