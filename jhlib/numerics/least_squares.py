"""The weighted least-squares problem behind every quadratic hedge in the book."""

import numpy as np

from jhlib.checks import Array, Values, number, numbers


def triangular(columns: Array, weights: Array) -> Array:
    """For each problem a triangle R with |R x|^2 = sum(weights * (x @ columns)^2).

    `columns` is columns by outcomes by problems, and is overwritten. This is the modified
    Gram-Schmidt process, which unlike LAPACK's QR runs on all the problems side by side.
    """
    found = np.zeros((len(columns), *columns[:, 0].shape))
    for j, column in enumerate(columns):
        products = np.einsum("kip,ip->kp", columns[j:], weights.reshape(len(column), -1) * column)
        square = np.maximum(products[0], 1e-300)
        found[j, j:] = products / np.sqrt(square)
        for later, slope in zip(columns[j + 1 :], products[1:] / square, strict=True):
            later -= slope * column
    return found.transpose(2, 0, 1)


def _pseudo_inverse(matrix: Array, cutoff: float, floor: Values, ridge: float = 0.0) -> Array:
    """The ridge inverse of a stack of matrices, less the singular values that are too small."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    kept = values > np.maximum(cutoff * values[..., :1], np.maximum(floor, 1e-150))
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
    if constraints is None:
        return (_pseudo_inverse(gains, cutoff, floor, ridge) @ target)[..., 0]
    # Meet the constraints with the smallest x, then move only in directions that keep them.
    rows, levels = (numbers("constraints", part) for part in constraints)
    inverse = _pseudo_inverse(rows, 1e-13, floor)
    base = inverse @ levels[..., None]
    free = np.eye(gains.shape[-1]) - inverse @ rows
    floor = np.maximum(cutoff * np.linalg.svdvals(gains)[..., :1], floor)
    change = _pseudo_inverse(gains @ free, 0, floor, ridge) @ (target - gains @ base)
    return (base + free @ change)[..., 0]
