"""Fourier inversion along Re z = 1/2, with no cut-off or step to choose.

The transform is fitted by polynomials on panels that double in length, each halved until its
fit is exact to rounding. A polynomial times exp(iux) has a closed integral (Filon's idea), so
far strikes and short expiries cost no more than any other. All expiries are done together, and
variances that share an expiry share the model's terms, as its exponent is linear in them.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from jhlib.checks import Array, Values, affordable
from jhlib.kernels import kernel
from jhlib.models.base import Model
from jhlib.pricing.european import MAX_PRICES
from jhlib.pricing.series import poisson_terms

Transform: TypeAlias = Callable[[Array], Array]
# Of z and expiries: a and b (or None) in the exponent a + b v.
Terms: TypeAlias = Callable[[Array, Array], tuple[Array, Values]]

ORDER = 24
GAUSS_REACH = 14.0  # radians on half a panel: Gauss is exact below it, and Bessel stable above
TOLERANCE = 1e-13
NOISE = 2e-14  # rounding leaves less than this in a price, where forward and strike are 1
MAX_STATES = 1_000_000  # pairs of expiry and variance in one call
MAX_PANELS = 20_000  # for one expiry and variance
BATCH = 512  # pairs of expiry and variance at a time: bounds the memory
_EDGES = np.concatenate([[0.0], 2.0 ** np.arange(-1, 41)])
_MIDDLES, _HALVES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES) / 2
_CLOSE_PROBES = 2.0 ** np.arange(-1, 40, 1 / 6)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_TO_LEGENDRE = (
    np.polynomial.legendre.legvander(_POINTS, ORDER - 1)
    * _WEIGHTS[:, None]
    * (np.arange(ORDER) + 0.5)
).T.copy()
_POWERS_OF_I = 1j ** (np.arange(ORDER) % 4)
_COS_SERIES = np.array([(-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1)])
_SIN_SERIES = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])


@kernel(fastmath=True, error_model="numpy")
def _turn(angle: float) -> tuple[float, float]:
    """Cosine and sine from the series for half the angle, which unlike libm's run on vectors."""
    turns = angle / (2 * math.pi)
    half = math.pi * (turns - np.rint(turns))
    cos = sin = 0.0
    for n in range(_COS_SERIES.size):
        cos = cos * (half * half) + _COS_SERIES[n]
        sin = sin * (half * half) + _SIN_SERIES[n]
    sin *= half
    return cos * cos - sin * sin, 2 * sin * cos


@kernel(fastmath=True, error_model="numpy")
def _fit(values: Array, terms: Array, row: int) -> tuple[float, float]:
    """Fill in a row's Legendre coefficients. Return the size of the last few, and of the row."""
    largest = misfit = 0.0
    for n in range(ORDER):
        real = imag = 0.0
        for k in range(ORDER):
            real += values[row, 0, k] * _TO_LEGENDRE[n, k]
            imag += values[row, 1, k] * _TO_LEGENDRE[n, k]
        terms[row, 0, n], terms[row, 1, n] = real, imag
        largest = max(largest, abs(values[row, 0, n]) + abs(values[row, 1, n]))
        if n >= ORDER - 3:
            misfit = max(misfit, abs(real), abs(imag))
    return misfit, largest


@kernel(fastmath=True, error_model="numpy")
def _gauss_rule(w: float, rule: Array) -> None:
    """Weights on a function's values that integrate it times exp(iwt) on [-1, 1], for small w."""
    for k in range(ORDER):
        cos, sin = _turn(w * _POINTS[k])
        rule[0, k], rule[1, k] = _WEIGHTS[k] * cos, _WEIGHTS[k] * sin


@kernel(fastmath=True, error_model="numpy")
def _filon_rule(w: float, rule: Array) -> None:
    """The same for its Legendre coefficients and large w: 2 i^n times the Bessel function j_n."""
    cos, sin = _turn(w)
    inverse = 1 / w
    before, bessel = cos * inverse, sin * inverse
    for n in range(ORDER):
        rule[0, n] = 2 * bessel * _POWERS_OF_I[n].real
        rule[1, n] = 2 * bessel * _POWERS_OF_I[n].imag
        before, bessel = bessel, (2 * n + 1) * inverse * bessel - before


@kernel(fastmath=True, error_model="numpy")
def _integrate(
    panels: tuple[Array, Array, Array, Array, Array],
    panel: Array,
    state: Array,
    variance: Array,
    first: Array,
    x: Array,
    total: Array,
) -> Array:
    """Add to `total` each (panel, state) that a polynomial fits, and mark the others."""
    middle, half, level, loading, multipliers = panels
    unfit, rows = np.zeros(panel.size, np.bool_), total.shape[0]
    height, phase = np.empty(ORDER), np.empty(ORDER)
    wave, fits = np.empty((2, ORDER)), np.empty((2, rows, 2, ORDER))  # real and imaginary parts
    values, terms = fits[0], fits[1]
    for item in range(panel.size):
        p, s = panel[item], state[item]
        top, rise, size = -1e300, 0.0, 0.0
        for k in range(ORDER):
            exponent = level[p, k] + loading[p, k] * variance[s]
            height[k], phase[k] = exponent.real, exponent.imag
            top, rise = max(top, height[k]), max(rise, height[k] - height[max(k - 1, 0)])
            size = max(size, abs(height[k]) + abs(phase[k]))
        unfit[item] = rise >= 4 and top + rise >= -40  # a peak may hide between the points
        # The transform's own oscillation joins exp(iux), which is integrated exactly.
        slope = (phase[-1] - phase[0]) / (2 * half[p] * _POINTS[-1])
        for k in range(ORDER):
            height[k] = math.exp(height[k])
        for k in range(ORDER):
            wave[0, k], wave[1, k] = _turn(phase[k] - slope * half[p] * _POINTS[k])
        for row in range(rows):
            for k in range(ORDER):
                value = multipliers[row, p, k] * complex(wave[0, k], wave[1, k])
                values[row, 0, k] = height[k] * value.real
                values[row, 1, k] = height[k] * value.imag
            misfit, largest = _fit(values, terms, row)
            unfit[item] |= misfit > TOLERANCE / half[p] + 2e-15 * (30 + size) * largest
        if unfit[item]:
            continue
        for i in range(first[s], first[s + 1]):
            w = (x[i] + slope) * half[p]
            fast = int(abs(w) > GAUSS_REACH)
            if fast:
                _filon_rule(w, wave)
            else:
                _gauss_rule(w, wave)
            cos, sin = _turn(x[i] * middle[p])
            for row in range(rows):
                part = 0.0
                for k in range(ORDER):
                    part += fits[fast, row, 0, k] * (wave[0, k] * cos - wave[1, k] * sin)
                    part -= fits[fast, row, 1, k] * (wave[0, k] * sin + wave[1, k] * cos)
                total[row, i] += half[p] * part
    return unfit


def _first_panels(terms: Terms, probes: Array, times: Array, date: Array, variance: Array) -> Array:
    """For each state, which of the doubling panels come before its transform dies."""
    level, loading = terms(np.full((times.size, probes.size), 0.5 + 1j * probes), times[:, None])
    height = level.real[date]
    if loading is not None:
        height += loading.real[date] * variance[:, None]
    # Jumps of nearly one size make the transform die and revive, so a rise counts as life too.
    alive = (height[:, :-1] > -40) | (height[:, 1:] > height[:, :-1] + 1)
    return np.where(alive, probes[1:], 0.5).max(axis=1)[:, None] > _EDGES[:-1]


def _run_starts(values: Array) -> Array:
    """Where an entry differs from the one before it."""
    starts = np.ones(values.size, bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def _invert_states(
    terms: Terms,
    multipliers: Callable[[Array, Values], Array],
    probes: Array,
    expiry: Array,
    variance: Array,
    first: Array,
    x: Array,
) -> Array:
    """`invert` for states (expiry, variance) in order of expiry.

    State s owns x[first[s]:first[s + 1]].
    """
    new = _run_starts(expiry)
    times, date = expiry[new], new.cumsum() - 1
    wanted = _first_panels(terms, probes, times, date, variance)
    # Panels belong to a date; `panel` and `state` list the integrals still to be done.
    shared = np.logical_or.reduceat(wanted, new.nonzero()[0])
    state, rank = wanted.nonzero()
    panel = shared.cumsum().reshape(shared.shape)[date[state], rank] - 1
    owner, rank = shared.nonzero()
    time, middle, half = times[owner], _MIDDLES[rank], _HALVES[rank]
    total = None
    while True:
        z = 0.5 + 1j * (middle[:, None] + half[:, None] * _POINTS)
        level, loading = terms(z, time[:, None])
        if not level.real.max() <= 12:
            raise ValueError("this model's transform is too large to invert in double precision")
        rows = np.ascontiguousarray(multipliers(z, loading), complex)
        total = np.zeros((len(rows), x.size)) if total is None else total
        panels = (middle, half, level, np.zeros_like(z) if loading is None else loading, rows)
        unfit = _integrate(panels, panel, state, variance, first, x, total)
        if not unfit.any():
            return np.exp(x / 2) * total / np.pi
        split, panel = np.unique(panel[unfit], return_inverse=True)
        panel, state = np.concatenate([panel, panel + split.size]), np.tile(state[unfit], 2)
        middle, half = middle[split], half[split] / 2
        middle, half = np.concatenate([middle - half, middle + half]), np.tile(half, 2)
        time = np.tile(time[split], 2)
        if np.bincount(state).max() > MAX_PANELS or middle.size > 10 * MAX_PANELS:
            raise ValueError(
                "Fourier inversion cannot resolve this model, whose prices at expiry sit on "
                "or near a lattice; raise its diffusion or, for a price, use method='series'"
            )


def invert(log_moment: Transform, multipliers: Transform, x: Array) -> Array:
    """(1/pi) times the integral over u > 0 of Re[exp(zx + log_moment(z)) m(z)], z = 1/2 + iu.

    `multipliers` stacks the functions m, and the result has a row for each.
    """
    return _invert_states(
        lambda z, _: (log_moment(z), None),
        lambda z, _: multipliers(z),
        _CLOSE_PROBES,
        np.zeros(1),
        np.zeros(1),
        np.array([0, x.size]),
        np.array(x, float),
    )


def _multipliers(z: Array, rows: int, loading: Values) -> Array:
    above = z.conj() / (0.25 + z.imag**2)  # 1 / z, whose conjugate here is 1 / (1 - z)
    stack = [above, above.conj()]
    if rows > 2:
        # With no diffusion the density's transform never decays. This blurs it by 1e-6 in log S.
        taper = np.exp(-((z.imag / 2**20) ** 4))
        stack += [taper, z * taper]
    if rows > 4:
        stack += [row * loading * taper for row in stack[:2]]
    return np.array(stack)


def _on_side(integrals: Array, x: Array, side: int) -> Array:
    """The integrals give the chance above the strike and the share below it; move one over."""
    integrals[1::4] *= np.exp(-x)
    flipped = 1 if side > 0 else 0
    integrals[flipped::4] *= -1
    integrals[flipped] += 1
    return integrals


def _given_jumps(model: Model, x: Array, expiry: Array, side: int, rows: int) -> Array | None:
    """Jumps of one size make a transform ring for ever, so sum over their number instead."""
    parts = model.without_fixed_jumps()
    if parts is None:
        return None
    diffusion, log_size = parts
    result = np.empty((rows, x.size))
    for time in np.unique(expiry):
        chosen, jumps = expiry == time, model.intensity * time
        counts, chances, shares = poisson_terms(jumps, log_size)
        shifts = counts * log_size - jumps * math.expm1(log_size)
        affordable(x.size * counts.size, MAX_PRICES, "terms", "ask for fewer prices at once")
        moved = x[chosen, None] + shifts
        variance = np.broadcast_to(model.variance, x.shape)[chosen].repeat(counts.size)
        given = fourier(
            diffusion.after(0, variance), moved.ravel(), np.full(moved.size, time), side, rows
        ).reshape(rows, *moved.shape)
        result[:, chosen] = given @ chances
        result[1::4, chosen] = given[1::4] @ shares
    return result


def fourier(model: Model, x: Array, expiry: Array, side: int, rows: int) -> Array:
    """The rows that `european` needs, from the model's characteristic function."""
    if (summed := _given_jumps(model, x, expiry, side, rows)) is not None:
        return summed
    variance = np.full(x.size, 0.0 if model.variance is None else model.variance)
    order = np.lexsort((variance, expiry))
    expiry, variance = expiry[order], variance[order]
    starts = np.append((_run_starts(expiry) | _run_starts(variance)).nonzero()[0], x.size)
    affordable(starts.size - 1, MAX_STATES, "transforms", "ask for fewer expiries or variances")
    result = np.empty((rows, x.size))
    for batch in range(0, starts.size - 1, BATCH):
        first = starts[batch : batch + BATCH + 1]
        states, chosen = first[:-1], order[first[0] : first[-1]]
        result[:, chosen] = _invert_states(
            model.affine_terms,
            lambda z, loading: _multipliers(z, rows, loading),
            _CLOSE_PROBES if model.transform_revives(expiry[states[-1]]) else _EDGES[1:],
            expiry[states],
            variance[states],
            first - first[0],
            x[chosen],
        )
    return _on_side(result, x, side)
