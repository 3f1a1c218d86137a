"""The real-world mean and variance of a delta-hedged claim, and the hedges behind them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated

import numpy as np

from jhlib.backtesting.strategy import Believer, State
from jhlib.checks import Array, Values, choice, instance, plain
from jhlib.contracts import Barrier, Claim, check_european
from jhlib.hedging.mean_variance.moment_equations import DELTAS, Hedger, moments
from jhlib.market import Market, World
from jhlib.numerics.cubic_interpolation import read
from jhlib.numerics.memo import by_value
from jhlib.pricing.european import result_shape
from jhlib.pricing.pide.backward import solve_equation
from jhlib.pricing.pide.batch import check_work, single_contracts
from jhlib.pricing.pide.grid import ACCURACY, check_accuracy


@dataclass(frozen=True)
class MeanVariance:
    """The discounted payoff of a claim held long, plus the gains of its hedge."""

    mean: Values
    variance: Values


def mean_variance(
    claim: Claim,
    market: Market,
    world: World | None = None,
    delta: str = "optimal",
    *,
    accuracy: float = ACCURACY,
) -> MeanVariance:
    """Ahn and Wilmott's m and v for a European or barrier claim, hedged without pause.

    `delta` is "diffusion", the slope of m, or "optimal", the ratio with the least variance over
    the next instant. Given a world, only the spot, rate and dividend of the market are used.
    Strike, expiry and spot broadcast. `accuracy` is the error aimed at in m, as a fraction of
    the spot; v is then good to about three digits with a barrier or a digital, else to four.

    >>> import jhlib as jh
    >>> world = jh.World(jh.JumpToZero(0.2, intensity=0.05), drift=-0.05)
    >>> found = mean_variance(jh.Call(100, 0.25), jh.Market(world.model), world)
    >>> round(found.mean, 3), round(found.variance**0.5, 3)
    (4.543, 4.3)
    """
    instance("claim", claim, Claim, "a contract such as jh.Call(100, 1)")
    hedger = Hedger.of(market, world, delta)
    shape = result_shape(strike=claim.strike, expiry=claim.expiry, spot=market.spot)
    check_work(claim, hedger.mean, check_accuracy(accuracy), solves_each=4)
    spot = np.broadcast_to(market.spot, shape).ravel()
    mean, variance = np.zeros((2, spot.size))
    for one, chosen in single_contracts(claim, shape):
        if one.expiry == 0:
            mean[chosen] = solve_equation(one, hedger.mean).price(0.0, spot[chosen])
            continue
        check_european("mean-variance hedging", one)
        means, covariances = moments(hedger, one, (), spot[chosen], accuracy)
        mean[chosen], variance[chosen] = means[0], np.maximum(covariances[0, 0], 0)
    return MeanVariance(plain(mean.reshape(shape)), plain(variance.reshape(shape)))


def _ratio(claim: Claim, hedger: Hedger) -> Callable[[float, Array], Array]:
    """The hedge ratio as a function of the date and the spots."""
    check_european("mean-variance hedging", claim)
    surface, model = solve_equation(claim, hedger.mean), hedger.model
    sizes, chances = model.jumps.nodes()

    @lru_cache(maxsize=4096)
    def landing(time: float) -> tuple[Array, Array, Array]:
        """E[(J - 1) m(SJ)] at the solver's nodes, which are far fewer than the paths."""
        scheme = surface.layers(time)[0].scheme
        nodes = scheme.nodes * scheme.grid.frame(time)
        after = surface.price(time, sizes[:, None] * nodes)
        return nodes, scheme.first, (chances * (sizes - 1)) @ after

    def ratio(time: float, spot: Array) -> Array:
        here = surface.greeks(time, spot)
        if not hedger.optimal:
            return here.delta
        landed = read(*landing(time), np.array(spot), 1)[0]
        jumps = (model.intensity * landed - model.compensator * here.price) / spot
        found = (model.constant_sigma**2 * here.delta + jumps) / model.total_variance
        if isinstance(claim, Barrier) and claim.monitoring is None:
            found[claim.breached(spot, time) & (here.delta == 0)] = 0  # nothing is left to hedge
        return found

    return ratio


@dataclass(frozen=True)
class MeanVarianceHedge(Believer):
    """Ahn and Wilmott's dynamic hedge, whose back-test has the moments of `mean_variance`.

    With `delta="optimal"` it is local risk minimisation, for barrier options too.

    >>> import jhlib as jh
    >>> world = jh.World(jh.JumpToZero(0.2, intensity=0.05), drift=-0.05)
    >>> call, market = jh.Call(100, 0.25), jh.Market(world.model)
    >>> for delta in ("diffusion", "optimal"):
    ...     print(round(jh.holdings(MeanVarianceHedge(delta), call, market, world).stock, 3))
    0.618
    0.276
    """

    delta: Annotated[str, partial(choice, allowed=DELTAS)] = "optimal"

    def holdings(self, state: State) -> Array:
        state = self.view(state)
        ratio = state.shared.get(
            by_value((self._terms, state.claim, state.market, state.world)),
            lambda: _ratio(
                state.single("MeanVarianceHedge"), Hedger.of(state.market, state.world, self.delta)
            ),
        )
        return ratio(state.time, state.spot)
