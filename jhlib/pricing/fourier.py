"""Fourier inversion along Re z = 1/2, with no cut-off or step to choose.

The transform is fitted by polynomials on panels that about double in length, each halved until
its fit is exact to rounding. A polynomial times exp(iux) has a closed integral (Filon's idea), so
far strikes and short expiries cost no more than any other. All expiries are done together, and
variances that share an expiry share the model's terms, as its exponent is linear in them.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre
from scipy.special import gammaln, softmax, xlogy

from jhlib.checks import Array, Values, affordable
from jhlib.kernels import in_place, inner
from jhlib.models.base import Model
from jhlib.pricing.european import MAX_PRICES

Transform: TypeAlias = Callable[[Array], Array]

ORDER = 24
GAUSS_REACH = 14.0  # radians on half a panel: Gauss is exact below it, and Bessel stable above
TOLERANCE = 1e-13
NOISE = 2e-14  # rounding leaves less than this in a price, where forward and strike are 1
DEAD = -35.0  # the logarithm of a transform that adds nothing
ANY_REVIVAL = 2e6  # as `Model.revival`, with the most jumps over the longest life
MAX_STATES = 1_000_000  # pairs of expiry and variance in one call
MAX_PANELS = 20_000  # for one expiry
BATCH = 128  # expiries at a time, whose panels stay in the processor's cache
_EDGES = np.array([0, 0.5, 1.25, 3, 7, *2.0 ** np.arange(4, 41)])
_MIDDLES, _HALVES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_POINTS, _WEIGHTS = legendre.leggauss(ORDER)
_LEFT_ENDS = 0.5 + 1j * _EDGES[None, :-1]
_PANELS = 0.5 + 1j * (_MIDDLES[:, None] + _HALVES[:, None] * _POINTS)
_TO_LEGENDRE = (legendre.legvander(_POINTS, ORDER - 1).T * _WEIGHTS * np.c_[0.5:ORDER]).copy()
_POWERS = np.c_[[0.5, -0.5, 0.5, 0.5, 0.5, -0.5]]  # of exp(x); a share is for a unit of forward
_SERIES = np.array([1 / math.factorial(n) for n in range(22)])


@inner(fastmath=True, forceinline=True)
def _turn(angle: float) -> tuple[float, float]:
    """Cosine and sine from the series for half the angle, which unlike libm's run on vectors."""
    turns = angle / math.tau
    half, cos, sin = math.pi * (turns - np.rint(turns)), 0.0, 0.0
    for n in range(_SERIES.size - 2, -1, -2):
        cos, sin = _SERIES[n] - cos * (half * half), _SERIES[n + 1] - sin * (half * half)
    return cos * cos - (sin * half) * (sin * half), 2 * (sin * half) * cos


@inner(fastmath=True, forceinline=True)
def _rule(w: float, rule: Array) -> int:
    """Real weights that integrate a function times exp(iwt) on [-1, 1], and which fit they suit.

    For a small w they are cos(wt), then sin(wt), at half of Gauss's points; else Bessel's j_n(w).
    """
    if abs(w) <= GAUSS_REACH:
        for k in range(rule.size // 2):
            rule[k], rule[ORDER // 2 + k] = _turn(w * _POINTS[k])
        return 0
    before, bessel = _turn(w)
    for n in range(ORDER):
        rule[n] = bessel / w
        before, bessel = bessel, (2 * n + 1) / w * bessel - before
    return 1


@inner(fastmath=True)
def _fit(real: Array, imag: Array, fits: Array) -> tuple[float, float]:
    """Fill in what each `_rule` weighs. Return the size of the last Legendre terms, and of all."""
    largest, misfit, turn = 0.0, 0.0, 2.0 + 0j
    for n in range(ORDER):
        j = n % (ORDER // 2)
        value, mirrored = complex(real[j], imag[j]), complex(real[-1 - j], imag[-1 - j])
        folded = _WEIGHTS[j] * (value + mirrored if n == j else 1j * (value - mirrored))
        along = across = 0.0
        for k in range(real.size):  # a loop of a constant length would be unrolled, not vectorised
            along += real[k] * _TO_LEGENDRE[n, k]
            across += imag[k] * _TO_LEGENDRE[n, k]
        term, turn = complex(along, across) * turn, turn * 1j
        fits[0, 0, n], fits[0, 1, n] = folded.real, folded.imag
        fits[1, 0, n], fits[1, 1, n] = term.real, term.imag
        largest = max(largest, abs(real[n]) + abs(imag[n]))
        if n >= ORDER - 3:
            misfit = max(misfit, max(abs(along), abs(across)))
    return misfit, largest


@inner(fastmath=True)
def _sample(
    level: Array, loading: Array, variance: float, work: Array
) -> tuple[float, float, float, float]:
    """Put the transform on one panel in work[:2], less its own steady oscillation.

    Return the radians of that on half the panel, and the exponent's top, steepest rise and size.
    """
    height, phase = work[2], work[3]
    top, rise, size, before = -1e300, 0.0, 0.0, 1e300
    for k in range(ORDER):
        height[k] = level[k].real + loading[k].real * variance
        phase[k] = level[k].imag + loading[k].imag * variance
        top, rise, before = max(top, height[k]), max(rise, height[k] - before), height[k]
        size = max(size, abs(height[k]) + abs(phase[k]))
    spin = (phase[-1] - phase[0]) / (2 * _POINTS[-1])
    for k in range(ORDER):
        height[k] = math.exp(max(height[k], 5 * DEAD))
    for k in range(ORDER):
        cos, sin = _turn(phase[k] - spin * _POINTS[k])
        work[0, k], work[1, k] = height[k] * cos, height[k] * sin
    return spin, top, rise, size


@in_place(fastmath=True)
def _integrate(panels: Values, variance: Array, x: Array, total: Array, space: Values) -> None:
    """Add each panel to `total`, moving its `first` up until no polynomial fits."""
    first, last, middle, half, level, loading, multipliers = panels
    work, fits, cos, sin = space
    real, imag, rule = work[2], work[3], work[4]
    for p in range(first.size):
        for j in range(np.uint64(first[p]), np.uint64(last[p])):
            cos[j], sin[j] = _turn(x[j] * middle[p])
        fitted, spin, matters = -1.0, 0.0, False
        for i in range(first[p], last[p]):
            if variance[i] != fitted:
                fitted, matters = variance[i], False
                spin, top, rise, size = _sample(level[p], loading[p], fitted, work)
                unfit = rise >= 4 and top + rise >= DEAD  # a peak may hide between the points
                for row in range(total.shape[0] if top > DEAD else 0):
                    for k in range(ORDER):
                        value = multipliers[row, p, k] * complex(work[0, k], work[1, k])
                        real[k], imag[k] = value.real, value.imag
                    misfit, largest = _fit(real, imag, fits[row])
                    unfit |= misfit > TOLERANCE / half[p] + 2e-15 * (30 + size) * largest
                    matters |= largest > TOLERANCE / half[p]
                if unfit:
                    break
            first[p] = i + 1
            if matters:
                kind = _rule(x[i] * half[p] + spin, rule)
                for row in range(total.shape[0]):
                    part, fit = 0.0, fits[row, kind]
                    for k in range(rule.size):
                        part += rule[k] * (fit[0, k] * cos[i] - fit[1, k] * sin[i])
                    total[row, i] += half[p] / math.pi * part


def _integrals(
    terms: Callable[[Array, Values], tuple[Array, Values]],
    multipliers: Callable[[Array, Values], Array],
    revival: float,
    dates: tuple[Array, ...],
    variance: Array,
    x: Array,
) -> Array:
    """`invert`, less the factor exp(x/2), for the `Model.affine_terms` of several expiries.

    `dates` holds the expiries, and the start and end of each one's run of x. In a run the
    variance rises, and the transform dies last at the lowest.
    """
    times, starts, ends = dates
    level, loading = terms(_LEFT_ENDS, times[:, None])
    exponent = level if loading is None else level + loading * variance[starts][:, None]
    alive = exponent.real > DEAD - revival
    alive[:, 0] = True  # so that a transform that is not a number is refused
    date, rank = alive.nonzero()
    time, first, last = times[date][:, None], starts[date], ends[date]
    middle, half, z, total = _MIDDLES[rank], _HALVES[rank], _PANELS.take(rank, 0), None
    while True:
        level, loading = terms(z, time)
        if np.count_nonzero(level.real <= 12) < level.size:
            raise ValueError("this model's transform is too large to invert in double precision")
        rows = np.ascontiguousarray(multipliers(z, loading), complex)
        total = np.zeros((len(rows), x.size)) if total is None else total
        panels = first, last, middle, half, level, z if loading is None else loading, rows
        shapes = (5, ORDER), (len(rows), 2, 2, ORDER), x.size, x.size
        _integrate(panels, variance, x, total, tuple(map(np.empty, shapes)))
        if not (unfit := (first < last).nonzero()[0]).size:
            return total
        unfit = unfit.repeat(2)
        time, first, last, half = time[unfit], first[unfit], last[unfit], half[unfit] / 2
        middle = middle[unfit] + np.resize([-1, 1], half.size) * half
        z = 0.5 + 1j * (middle[:, None] + half[:, None] * _POINTS)
        if np.bincount(last).max() > MAX_PANELS or half.size > 10 * MAX_PANELS:
            raise ValueError(
                "Fourier inversion cannot resolve this model, whose prices at expiry sit on "
                "or near a lattice; raise its diffusion or, for a price, use method='series'"
            )


def invert(log_moment: Transform, multipliers: Transform, x: Array) -> Array:
    """(1/pi) times the integral over u > 0 of Re[exp(zx + log_moment(z)) m(z)], z = 1/2 + iu.

    `multipliers` stacks the functions m, and the result has a row for each.
    """
    terms, rows = (lambda z, _: (log_moment(z), None)), (lambda z, _: multipliers(z))
    x, dates = np.array(x, float), (np.zeros(1), np.array([0]), np.array([x.size]))
    return np.exp(x / 2) * _integrals(terms, rows, ANY_REVIVAL, dates, np.zeros(x.size), x)


def _multipliers(side: int, rows: int, z: Array, loading: Values) -> Array:
    stack = [above := side / z, -above.conj()]  # on this line the conjugate of z is 1 - z
    if rows > 2:
        # With no diffusion the density's transform never decays. This blurs it by 1e-6 in log S.
        taper = np.exp(-np.square(np.square(z.imag / 2**20)))
        stack += [taper, z * taper]
    if rows > 4:
        stack += [row * loading * taper for row in stack[:2]]
    return np.array(stack)


def _given_jumps(model: Values, x: Array, expiry: Array, side: int, rows: int) -> Array:
    """Jumps of one size make a transform ring for ever, so sum over their number instead."""
    diffusion, log_size = model.without_fixed_jumps()
    expected = model.intensity * expiry * np.exp([[0], [log_size]])  # plain, and weighted by S
    low, high = expected.min(), expected.max()
    counts = np.arange(max(int(low - 9 * low**0.5), 0), high + 9 * high**0.5 + 15)[:, None]
    affordable(x.size * counts.size, MAX_PRICES, "terms", "ask for fewer prices at once")
    moved = x + counts * log_size + expected[0] - expected[1]
    variance, expiry = (np.full(moved.shape, each).ravel() for each in (model.variance, expiry))
    given = fourier(diffusion.after(0, variance), moved.ravel(), expiry, side, rows)
    means = expected[(_POWERS[:rows] < 0).astype(int)]
    weights = softmax(xlogy(counts, means) - gammaln(counts + 1), axis=1)
    return (given.reshape(rows, *moved.shape) * weights).sum(axis=1)


def _batches(expiry: Array, variance: Values) -> Iterator[tuple[Values, tuple[Array, ...]]]:
    """The places of the prices of a few expiries, in order of expiry and variance; and `dates`."""
    states = expiry + 1j * variance
    order = states.argsort(kind="stable")
    states = states[order]
    distinct = 1 + (states[1:] != states[:-1]).sum()
    affordable(distinct, MAX_STATES, "transforms", "ask for fewer expiries or variances")
    times, starts, sizes = np.unique(states.real, return_index=True, return_counts=True)
    for batch in (slice(n, n + BATCH) for n in range(0, times.size, BATCH)):
        first, ends = starts[batch.start], sizes[batch].cumsum()
        yield order[first : first + ends[-1]], (times[batch], ends - sizes[batch], ends)


def fourier(model: Model, x: Array, expiry: Array, side: int, rows: int) -> Array:
    """The rows that `european` needs, from the model's characteristic function."""
    if model.without_fixed_jumps():
        return _given_jumps(model, x, expiry, side, rows)
    given = 0.0 if model.variance is None else model.variance
    variance, total = np.full(x.size, given), np.empty((rows, x.size))
    whole = [(slice(None), (expiry, np.array([0]), np.array([x.size])))]
    alike = expiry.size == 1 and isinstance(given, float)
    terms, multipliers = model.affine_terms, partial(_multipliers, side, rows)
    for at, dates in whole if alike else _batches(expiry, given):
        revival = model.revival(dates[0].item(-1))
        total[:, at] = _integrals(terms, multipliers, revival, dates, variance[at], x[at])
    total *= np.exp(_POWERS[:rows] * x)
    total[int(side > 0)] += 1  # from the pole at z = 0 or 1, which the line of integration misses
    return total
