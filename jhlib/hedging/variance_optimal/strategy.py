"""The strategy with the least mean squared error, by dynamic programming.

With wealth w the least error still to come is E[(w - owed)^2] = a w^2 - 2 b w + c, where a, b and
c depend on the date and the spot. Trading for one more period keeps that form.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jhlib.backtesting.schedule import Schedule, longest_wait
from jhlib.backtesting.strategy import Believer, State
from jhlib.checks import Array, Values, affordable, count, number, numbers, plain, store
from jhlib.contracts import (
    SAME_TIME,
    Barrier,
    Claim,
    Holdings,
    Option,
    check_claim,
    check_lasting,
    check_options,
)
from jhlib.hedging.variance_optimal.lattice import Lattice
from jhlib.market import Market, World, check_market
from jhlib.models.jump_diffusion import OneFactorModel
from jhlib.numerics.memo import Memo
from jhlib.pricing.later_prices import Pricer
from jhlib.progress import tracked

MAX_OPTIONS = 20
MAX_WORK = 200_000_000  # steps times nodes times moments: about half a minute
MAX_HOLDINGS = 30_000_000  # dates times nodes times instruments: 480 MB
# Variances of a mix of instruments, as fractions of the spot plus the strike, squared. The FFT
# rounds every moment at 1e-16, which below RIDGE would pass for an arbitrage. Below TRADED it
# would still show in the holding, which is large, gains next to nothing and pays costs.
RIDGE, TRADED = 1e-12, 1e-10
_WITHIN_CELL = (np.arange(256) + 0.5) / 256 - 0.5


@dataclass(frozen=True)
class Floor:
    """The least mean squared P&L is `opportunity * (premium - capital)^2 + error^2`.

    `error` is also the least standard deviation of the P&L, whatever the premium.
    """

    capital: Values
    error: Values
    opportunity: Values

    def root_mean_square(self, premium: Values) -> Values:
        """The least root mean square P&L of a seller who starts with this premium."""
        miss = numbers("premium", premium) - self.capital
        return plain(np.sqrt(self.opportunity * miss**2 + self.error**2))


def _supported_model(claim: Claim, market: Market, world: World | None) -> OneFactorModel:
    advice = "give it a model= of its own, or use jh.MinimumVariance"
    market.model.one_factor("VarianceOptimal", advice)
    model = (world or market).model.with_constant_sigma("VarianceOptimal", advice)
    number("the world's variance", model.total_variance)  # which raises if it is infinite
    number("the world's sigma", model.constant_sigma, above=0)
    if isinstance(claim, Barrier) and claim.monitoring is None:
        raise ValueError(
            "VarianceOptimal works in discrete time, so a barrier needs monitoring= a number of "
            f"dates, got {claim!r}"
        )
    return model


class _Programme:
    """The backward recursion, and the holdings that it finds on each date."""

    def __init__(
        self,
        options: Sequence[Option],
        claim: Claim,
        pricer: Pricer,
        world: World | None,
        dates: Array,
    ) -> None:
        market = pricer.market
        model = _supported_model(claim, market, world)
        numbers("spot", market.spot, above=0)
        self.claim, self.market, self.world, self.pricer = claim, market, world, pricer
        wait = longest_wait(claim, self.pricer, 0.0, np.ravel(market.spot))
        self.schedule = schedule = Schedule.of(claim, dates[:-1], None, dates[-1]).halved_to(wait)
        self.listed = [[o for o in options if o.expiry > end - SAME_TIME] for end in dates[1:]]
        check_lasting(options, dates[1], "the next trading date", "rebalances")
        shortest, growth = np.diff(schedule.times).min(), market.growth(0, claim.expiry, world)
        self.lattice = Lattice(claim, model, market.spot, growth, shortest)
        steps, nodes, size = schedule.times.size - 1, self.lattice.spots.size, len(options)
        advice = f"{steps:,} dates with {size} options is too large: use fewer"
        affordable(steps * nodes * (size + 3) * (size + 4) // 2, MAX_WORK, "moments", advice)
        affordable(len(self.listed) * nodes * (size + 1), MAX_HOLDINGS, "holdings", advice)
        self.scale = self.lattice.spots + max(o.strike for o in (claim, *options))
        self.rules: dict[int, Array] = {}  # holdings shed for each unit of wealth, and with none
        self.quadratic = self._solve()
        del self.pricer  # the solution may outlive the run, whose tables must not come with it

    def _prices(self, date: int, time: float) -> Array:
        """What each instrument bought on a date is worth at a later time, in today's money."""
        spots, dividends = self.lattice.spots, self.market.dividends
        options = [self.pricer.price(o, time, spots, None) for o in self.listed[date]]
        stock = spots * np.exp(dividends(time) - dividends(self.schedule.dates[date]))
        return self.market.discount(time) * np.array([stock, *options])

    def _share(self, ends: Callable[[Array], Array]) -> Array:
        """The part of each node's cell in which `ends(spots)` holds."""
        spots = self.lattice.spots
        share = 1.0 * ends(spots)
        edges = 1 + np.flatnonzero(np.diff(share[1:]))
        if (cells := np.union1d(edges, edges + 1)).size:
            inside = spots[cells, None] * np.exp(self.lattice.spacing * _WITHIN_CELL)
            share[cells] = ends(inside.ravel()).reshape(inside.shape).mean(axis=1)
        return share

    def _endings(self, step: int) -> list[tuple[Array, Values]]:
        """Where the claim ends at a step and what is then owed. Later entries take precedence."""
        spots, time = self.lattice.spots, float(self.schedule.times[step])
        looked, last = self.schedule.monitored[step], step == self.schedule.times.size - 1
        endings = []
        for ending in self.claim.endings(time, self.pricer, looked, last)[::-1]:
            share, owed = self._share(ending.where), np.zeros(spots.size)
            share[0] *= self.lattice.can_default
            if share.any():
                owed[share > 0] = ending.owed(spots[share > 0], None)
                endings.append((share, self.market.discount(time) * owed))
        return endings

    def _expect(self, moments: Array, start: float, end: float) -> Array:
        rows, columns = np.triu_indices(len(moments))
        powers, mean = 1 * (rows > 0) + (columns > 0), np.empty_like(moments)
        growth = self.market.growth(start, end, self.world)
        for power in range(3):
            i, j = rows[powers == power], columns[powers == power]
            mean[i, j] = mean[j, i] = self.lattice.expect(moments[i, j], power, end - start, growth)
        return mean

    def _trade(self, date: int, moments: Array, prices: Array) -> Array:
        """Choose the holdings, given the moments of the period's end; return [[a, b], [b, c]]."""
        # Taking today's prices from tomorrow's turns moments of prices into moments of gains.
        moments[2:] -= prices[:, None] * moments[0]
        moments[:, 2:] -= prices * moments[:, :1]
        gram, cross = moments[2:, 2:].transpose(2, 0, 1), moments[2:, :2].transpose(2, 0, 1)
        unit = self.scale[:, None, None] ** 2 * np.eye(len(prices))
        gram = gram + RIDGE * unit
        damped = np.linalg.inv(gram + TRADED * unit)
        held = damped @ cross
        held += damped @ (cross - gram @ held)  # undoes the damping of instruments that are of use
        self.rules[date] = np.ascontiguousarray(held.T)
        return moments[:2, :2] - (cross.mT @ np.linalg.solve(gram, cross)).transpose(1, 2, 0)

    def _solve(self) -> Array:
        times, trades = self.schedule.times.tolist(), self.schedule.trades
        quadratic, date = np.zeros((2, 2, self.lattice.spots.size)), len(self.listed) - 1
        for step in tracked("dynamic program", range(len(times) - 1, 0, -1)):
            prices = self._prices(date, times[step])
            if step == len(times) - 1 or trades[step]:
                moments = _moments(quadratic, prices)
            for share, owed in self._endings(step):
                pair = np.array(np.broadcast_arrays(1.0, owed, share)[:2])
                moments += share * (_moments(pair[:, None] * pair, prices) - moments)
            moments = self._expect(moments, times[step - 1], times[step])
            if trades[step - 1]:
                quadratic = self._trade(date, moments, self._prices(date, times[step - 1]))
                date -= 1
        return quadratic

    def floor(self, pricer: Pricer) -> Floor:
        claim, spot = self.claim, np.ravel(self.market.spot)
        (a, b), (_, c) = self.lattice.read(self.quadratic, spot)
        if a.min() < 1e-7:
            raise ValueError(
                f"these instruments offer an arbitrage, or nearly, when prices follow "
                f"{self.market.model!r} and paths {self.world!r}: any premium is as good as another"
            )
        found = np.array([b / a, np.sqrt(np.maximum(c - b * b / a, 0)), a])
        if claim.exercisable:
            now = pricer.exercise(claim, 0.0, spot)
            found = np.where(now, np.broadcast_arrays(claim.option.payoff(spot), 0.0, 1.0), found)
        return Floor(*(plain(row.reshape(np.shape(self.market.spot))) for row in found))


def _moments(quadratic: Array, prices: Array) -> Array:
    """The matrix of the error as a quadratic form in (cash, -1, holdings), at each spot."""
    factors = np.vstack([np.ones((2, prices.shape[1])), prices])
    kind = np.array([0, 1] + [0] * len(prices))
    return quadratic[kind[:, None], kind] * factors[:, None] * factors


@dataclass(frozen=True)
class VarianceOptimal(Believer):
    """The least mean squared P&L for the premium, instruments and dates (Schweizer, 1995).

    It is found by dynamic programming (Černý, 2004). It trades the stock and up to 20 European
    `options`, each in every period that it outlasts. Holdings depend on the wealth so far: the
    strategy takes risk to make up a loss, and also to be rid of a profit. It foresees no costs,
    and does not try to win back those it has paid: larger bets would cost more, without end.

    The claim may be American, and is then exercised as in `backtest`, or have a barrier with
    `monitoring=`. The world must be a jump diffusion with a constant sigma above 0.

    >>> import jhlib as jh
    >>> world = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), drift=0.15)
    >>> market = jh.Market(world.equilibrium_model(risk_aversion=1), spot=100, rate=0.1)
    >>> floor = VarianceOptimal().floor(jh.Call(100, 1), market, world, rebalances=52)
    >>> print(f"{floor.capital:.4f} {floor.error:.4f} {floor.root_mean_square(premium=20):.2f}")
    18.9921 4.8533 4.95
    """

    options: Sequence[Option] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self.options, one_strike=True)
        store(self, options=tuple(self.options))
        count("the number of options", len(self.options), 0, MAX_OPTIONS)
        for option in self.options:
            if option.american or option.digital:
                raise ValueError(
                    f"VarianceOptimal trades European calls, puts and straddles, got {option!r}"
                )

    def holdings(self, state: State) -> Holdings:
        seen, claim = self.view(state), state.single("VarianceOptimal")
        # A hedger's own market supplies a model. Today's spot is the true one.
        market = seen.market.after(0, state.market.spot)
        solved = self._solved(claim, Pricer(market, state.shared), seen.world, state.dates)
        per_wealth, base = solved.lattice.read(solved.rules[state.date], state.spot)
        held = base - per_wealth * state.wealth_before_costs
        return Holdings(held[0], held[1:], solved.listed[state.date])

    def _solved(
        self, claim: Claim, pricer: Pricer, world: World | None, dates: Array
    ) -> _Programme:
        key = self._terms, claim, pricer.market, world, dates
        return pricer.memo.table(key, lambda: _Programme(self.options, claim, pricer, world, dates))

    def floor(
        self,
        claim: Claim,
        market: Market,
        world: World | None = None,
        rebalances: int | Sequence[float] | Array = 52,
        *,
        horizon: float | None = None,
    ) -> Floor:
        """The best `.capital`, the least `.error`, and `.root_mean_square(premium)`.

        No strategy with these instruments beats it in `backtest` with the same arguments. It
        belongs to the market and the world given here, whatever this hedger believes. Each unit
        held is charged an error of a millionth of the spot plus the strike, so what only
        holdings of many thousands could gain is left out.
        """
        check_claim(claim)
        check_market(market, world)
        dates = Schedule.of(claim, rebalances, None, horizon).dates
        with Memo() as memo:  # which keeps the solution for a back-test
            pricer = Pricer(market.after(0, market.spot), memo)
            return self._solved(claim, pricer, world, dates).floor(pricer)
