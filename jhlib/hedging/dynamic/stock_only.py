"""Hedges with the stock alone that look one instant ahead."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jhlib.backtesting.strategy import Believer, State
from jhlib.checks import Array, Values, numbers, plain
from jhlib.contracts import Claim, Option, check_claim
from jhlib.hedging.dynamic.minimum_variance import risk_factor
from jhlib.market import Market, World, check_market
from jhlib.models.jump_diffusion import OneFactorModel
from jhlib.pricing.fourier import Transform, invert
from jhlib.pricing.later_prices import shortened
from jhlib.pricing.methods import greeks, has_formula

PIDE_TOLERANCE = 1e-4  # ratios read from a grid are no smoother than this


@dataclass(frozen=True)
class Delta(Believer):
    """Hold the slope of the claim's price, which cancels the diffusion and ignores jumps.

    It holds shares alone, and needs no arguments. To hedge with beliefs of one's own:

    - `model` takes the slope from that model, at the true rate and dividend.
    - `market` takes it from a whole market, with that market's rate and dividend.
    - `world` plays no part in a delta.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.2, 1, -0.2, 0.1))
    >>> wrong = Delta(model=jh.BlackScholes(0.2))
    >>> round(jh.holdings(wrong, jh.Call(100, 1), market).stock, 4)
    0.6368
    """

    def holdings(self, state: State) -> Array:
        state = self.view(state)
        if has_formula(state.claim, state.market):
            return state.tabulate(_delta, tolerance=1e-8)
        return state.greeks().delta


def _delta(state: State) -> Array:
    # A table of this one row is quicker to build and to read than the pricer's three.
    variance = None if state.market.model.variance is None else state.variance
    return greeks(_option_left(state), state.market.after(state.time, state.spot, variance)).delta


def _option_left(state: State) -> Option:
    assert isinstance(state.claim, Option)
    return shortened(state.claim, state.time)


def _real_model(name: str, market: Market, world: World | None) -> OneFactorModel:
    advice = "jh.MinimumVariance works with a stochastic variance"
    market.model.one_factor(name, advice)
    return (world or market).model.one_factor(name, advice)


def _transformed(
    claim: Option, market: Market, log_moment: Transform, factor: Callable[[Array], Values]
) -> Array:
    """A European value in which each power S^z is multiplied by factor(z)."""
    spot, strike = np.ravel(numbers("spot", market.spot, above=0)), claim.strike
    forward, discount = np.ravel(market.forward(claim.expiry)), market.discount(claim.expiry)
    at_zero, at_one = np.real(factor(np.array([0.0, 1.0])))

    def multiplier(z: Array) -> Array:
        return (factor(z) / z * (1 if claim.digital else strike / (1 - z)))[None]

    # The integral values a digital call, or else min(S, strike).
    core = invert(log_moment, multiplier, np.log(forward / strike))[0]
    if claim.digital:
        legs = {1: core, -1: at_zero - core}
    else:
        legs = {1: at_one * forward - core, -1: at_zero * strike - core}
    return discount * sum((legs[side] for side in claim.sides), np.zeros(spot.size))


def _projection(state: State, minimal: bool = False) -> Array:
    """Cov(dV, dS) / Var(dS) under the real model. V is the price, or the `minimal` value."""
    real, option = _real_model("a projection", state.market, state.world), _option_left(state)
    exponent: Transform = partial(state.market.model.log_moment, time=option.expiry)
    if minimal:
        exponent = _minimal_exponent(option, state.market, state.world)
    total = real.total_variance

    def factor(z: Array) -> Values:
        return (real.log_moment(z + 1, 1) - real.log_moment(z, 1)) / total if total else z

    market = state.market.after(state.time, state.spot)
    return _transformed(option, market, exponent, factor) / state.spot


@dataclass(frozen=True)
class LocalVariance(Believer):
    """Least real-world variance over the next instant, with the claim at its market price.

    This is the LVM strategy of Grünewald and Trautmann (1996).

    >>> import jhlib as jh
    >>> world = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), drift=0.15)
    >>> market = jh.Market(world.equilibrium_model(risk_aversion=1), spot=100, rate=0.1)
    >>> round(jh.holdings(LocalVariance(), jh.Call(100, 1), market, world).stock, 5)
    0.58326
    """

    def holdings(self, state: State) -> Array:
        return _local_variance(self.view(state), "LocalVariance")


def _local_variance(state: State, name: str) -> Array:
    real = _real_model(name, state.market, state.world)
    if real.scale_free and has_formula(state.claim, state.market):
        return state.tabulate(_projection, tolerance=1e-8)
    return state.tabulate(_by_quadrature, PIDE_TOLERANCE)


def _by_quadrature(state: State) -> Array:
    real = _real_model("LocalVariance", state.market, state.world)
    # The factor is triangular, so its first row holds all the risk that the stock shares.
    stock, claim = risk_factor(state, [], real)[:, 0].T
    return np.divide(claim, stock, out=state.greeks().delta.copy(), where=stock != 0)


def _minimal_exponent(claim: Claim, market: Market, world: World | None) -> Transform:
    """The log moments under the minimal martingale density, which may be negative in places."""
    real = _real_model("LocalRisk", market, world)
    if not (isinstance(claim, Option) and not claim.american and real.scale_free):
        raise ValueError(
            f"LocalRisk in a world other than the market's needs a European option and a constant "
            f"sigma, got {claim!r} under {real!r}; jh.LocalVariance takes any claim"
        )
    excess = 0.0 if world is None else world.drift - market.flat_rate
    total = real.total_variance
    if excess and not total:
        raise ValueError(f"a stock with no risk must earn the rate, got {excess:g} more")
    theta = excess and excess / total

    def exponent(z: Array) -> Array:
        # The density removes theta (J - 1) times the real jump law, and the drift makes up for it.
        yearly = real.log_moment(z, 1)
        change = real.log_moment(z + 1, 1) - yearly - z * total
        return claim.expiry * (yearly - theta * change)

    return exponent


@dataclass(frozen=True)
class LocalRisk(Believer):
    """Local risk minimisation (Grünewald and Trautmann, 1996, Theorems 1 and 2).

    The claim is valued under the minimal martingale density of the real world, so of the
    market only the spot, the rate and the dividend matter.

    >>> import jhlib as jh
    >>> world = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), drift=0.15)
    >>> call, market = jh.Call(100, 1), jh.Market(world.model, spot=100, rate=0.1)
    >>> round(jh.holdings(LocalRisk(), call, market, world).stock, 5)
    0.5663
    >>> round(LocalRisk.value(call, market, world), 5)
    18.99817
    """

    def holdings(self, state: State) -> Array:
        state = self.view(state)
        if state.world is None:  # the minimal martingale measure is then the market's own
            return _local_variance(state, "LocalRisk")
        _minimal_exponent(state.single("LocalRisk with a world"), state.market, state.world)
        return state.tabulate(lambda grid: _projection(grid, minimal=True), tolerance=1e-8)

    @staticmethod
    def value(claim: Option, market: Market, world: World | None = None) -> Values:
        """The strategy's expected cost for a European option. It is not a price: it can be < 0."""
        check_claim(claim)
        check_market(market, world)
        exponent = _minimal_exponent(claim, market, world)
        values = _transformed(claim, market, exponent, np.ones_like)
        return plain(values.reshape(np.shape(market.spot)))
