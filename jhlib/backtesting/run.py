"""One self-financing back-test for every strategy."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from jhlib.backtesting.account import Costs
from jhlib.backtesting.risk_measures import QUANTILES, SHORTFALLS, summary
from jhlib.backtesting.schedule import Schedule
from jhlib.backtesting.seller import Plan, Seller, is_watched
from jhlib.backtesting.strategy import Strategy
from jhlib.checks import Array, DataFrame, Values, count, instance, number, numbers, plain
from jhlib.contracts import Barrier, Holdings
from jhlib.market import Market, World, check_market
from jhlib.pricing.methods import price
from jhlib.pricing.portfolio import Sold, check_sold
from jhlib.simulation.blocks import BLOCK_SIZE, MAX_PATHS, check_memory, map_blocks
from jhlib.simulation.paths import Paths
from jhlib.simulation.walk import Moment, check_work

FEWEST_BLOCKS = 8  # a run is not cut into wider blocks than leave so many to share out


@dataclass(frozen=True)
class Run:
    """The outcome of a back-test. Each array has an entry for each path."""

    pnl: Array  # the seller's premium + gains - costs - payoff, all discounted to today
    costs: Array  # the discounted trading costs within that
    end_time: Array  # when the claim ended: by expiry, exercise, a barrier or a default
    end_spot: Array  # the spot then
    premium: float

    def summary(
        self, quantiles: Sequence[float] = QUANTILES, shortfalls: Sequence[float] = SHORTFALLS
    ) -> DataFrame:
        """Statistics of the P&L with their standard errors; see `jh.summary`."""
        return summary(self.pnl, quantiles, shortfalls)


def check_run(
    strategy: Strategy, claim: Sold, market: Market, world: World | None, costs: Costs | None = None
) -> None:
    """Refuse arguments that cannot be run together."""
    if isinstance(strategy, type) or not isinstance(strategy, Strategy):
        raise TypeError(
            "strategy must be an object with a holdings(state) method, such as jh.Delta(), "
            f"got {strategy!r}"
        )
    check_sold(claim)
    instance("costs", costs, Costs | None, "a jh.Costs(stock, options) or None")
    check_market(market, world)
    if world is not None and market.model.variance is not None and world.model.variance is None:
        raise ValueError(
            f"prices under {market.model!r} depend on a variance, so the world needs one too, "
            f"got {world.model!r}"
        )


def _check_stored(stored: Paths, claim: Sold, market: Market, world: World | None) -> None:
    if not np.allclose(stored.spot[:, 0], market.spot, rtol=1e-9):
        raise ValueError(f"the paths must start at {market.spot:g}, got {stored.spot[:, 0]}")
    if stored.variance is None and market.model.variance is not None:
        raise ValueError(f"prices under {market.model!r} need paths with a variance, got none")
    if stored.variance is not None and (world or market).model.variance is None:
        warnings.warn(
            f"the paths have a variance, but prices under {market.model!r} do not depend on it. "
            "If that is meant, name the world that drew them, or give jh.Paths(times, spot)",
            stacklevel=3,
        )
    if isinstance(claim, Barrier) and claim.monitoring is None:
        raise ValueError(
            "stored paths cannot show a crossing between their dates; give the barrier "
            "monitoring=, or give a number of paths"
        )


def _at_sale(market: Market, world: World | None, stored: Paths | None = None) -> Market:
    """The market at the variance that the paths start from, at which the first trades are made."""
    if market.model.variance is None:
        return market
    variance: Values = (world or market).model.variance if stored is None else stored.variance
    if stored is not None and np.ptp(variance := variance[:, 0]):
        raise ValueError(
            f"paths that start at variances from {variance.min():g} to {variance.max():g} have "
            "no one price for the claim; start them alike, or give premium="
        )
    return market.after(0, market.spot, float(np.ravel(variance)[0]))


def _blocks_at_once(paths: int) -> int:
    """Wide blocks spend less of their time in Python, where threads wait for each other."""
    if paths <= 2 * BLOCK_SIZE:  # building tables is most of such a run, and is done once
        return 2
    return min(max(paths // (FEWEST_BLOCKS * BLOCK_SIZE), 1), 8)


def backtest(
    strategy: Strategy,
    claim: Sold,
    market: Market,
    world: World | None = None,
    rebalances: int | Sequence[float] | Array = 52,
    paths: int | Paths = 100_000,
    seed: int = 1,
    *,
    steps: int | None = None,
    horizon: float | None = None,
    costs: Costs | None = None,
    premium: float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
) -> Run:
    """Sell the claim, trade at the market's prices, and let the stock move as in `world`.

    - `strategy` is any object with `holdings(state)`, such as `Delta()`.
    - `claim` is what is sold: an option or barrier contract, with one strike and one expiry, or a
      `Portfolio`. A count of `rebalances` gains a date at each expiry in a portfolio.
    - `market` sets the prices, and has one spot. `world` draws the paths; with None the market's
      own measure does. A stochastic variance starts at the world's value, for prices too.
    - `rebalances` is a number of equally spaced trading dates, the first today, or a list of
      them in years. The paths are drawn on those dates and on `steps` equal steps.
    - `paths` is how many to draw from `seed`, or paths from `simulate` to replay.
    - `horizon`, in years, ends the run before expiry, and the seller buys the claim back.
    - `costs` are `Costs`. `premium` is the money received for the claim, by default its price.
    - `threads` is how many threads to use; or give any `concurrent.futures` `executor`. The
      result is the same. Workers in other processes must be able to unpickle the strategy.

    The result has `pnl`, `costs`, `end_time` and `end_spot`, each of shape (paths,), and the
    `premium`. Money is discounted to today.

    American options, sold or held, are exercised for cash when the market's model says so. Their
    holders are asked between the dates too, on a Brownian bridge, if that is needed to keep the
    cost of being late to about 0.5% of the option's price. Such an exercise delivers shares, which
    keep the hedge balanced until it next trades, unless the strategy is a fixed `Portfolio`.

    Barriers, and the strikes of American digitals, are always watched. The hedge is closed when
    and where the claim ends, and the seller pays a knock-out's rebate or its exercise value, or
    buys and delivers a knock-in's option. Stored paths are looked at on their own times alone. A
    hedging option that would expire between two times is sold at the earlier one.

    Runs with the same claim, market, world and dates share their tables of prices and holdings,
    so another seed or other costs come cheaply.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.BlackScholes(0.2))
    >>> run = jh.backtest(jh.Delta(), jh.Call(100, 1), market, rebalances=52, paths=20_000)
    >>> print(f"{run.premium:.2f} {run.pnl.std():.0f}")
    10.45 1
    """
    check_run(strategy, claim, market, world, costs)
    number("spot", market.spot)
    stored = paths if isinstance(paths, Paths) else None
    if stored is not None:
        _check_stored(stored, claim, market, world)
        if executor is not None:
            raise ValueError("an executor's workers draw their own paths; give paths= a number")
    size = count("paths", paths if stored is None else len(stored.spot), 1, MAX_PATHS)
    times = None if stored is None else stored.times
    schedule = Schedule.of(claim, rebalances, steps, horizon, times)
    check_memory(f"the results on {size:,} paths", 32 * size, "Run fewer, with several seeds")
    if stored is None:
        check_work((world or market).model, schedule.times, size)
    if premium is None:
        premium = price(claim, _at_sale(market, world, stored))
    premium = number("premium", premium)
    plan = Plan(strategy, claim, market, world, schedule, costs or Costs(), premium, stored)
    results, years = np.empty((4, size)), float(schedule.times[-1])
    width = BLOCK_SIZE * (1 if is_watched(claim) else _blocks_at_once(size))
    with plan.shared:
        for i, part in enumerate(map_blocks(plan, size, years, seed, threads, executor, width)):
            results[:, i * width : (i + 1) * width] = part
    return Run(results[0], results[1], results[2], results[3], premium)


def holdings(
    strategy: Strategy,
    claim: Sold,
    market: Market,
    world: World | None = None,
    *,
    rebalances: int | Sequence[float] | Array = 52,
    horizon: float | None = None,
) -> Holdings:
    """What a strategy holds today against one claim sold; an array of spots broadcasts.

    - `strategy`, `claim`, `market` and `world` are as for `backtest`.
    - `rebalances` (a count, or times in years) and `horizon` (years) matter only to a strategy
      that looks ahead to its next trade.

    The result has `stock`, in shares, of the shape of the market's spot; `contracts`; and
    `options`, the number held of each, of shape (contracts, *spot).

    >>> import jhlib as jh
    >>> round(jh.holdings(jh.Delta(), jh.Call(100, 1), jh.Market(jh.BlackScholes(0.2))).stock, 4)
    0.6368
    """
    check_run(strategy, claim, market, world)
    shape, spot = np.shape(market.spot), np.ravel(market.spot)
    schedule = Schedule.of(claim, rebalances, None, horizon)
    plan = Plan(strategy, claim, market, world, schedule, Costs(), 0)
    seller = Seller(plan, spot.size)
    level = (world or market).model.variance
    now = Moment(0.0, spot, None if level is None else np.full(spot.size, level))
    with plan.shared:
        wanted = seller.ask(now, 0.0, lambda _: np.ravel(price(claim, _at_sale(market, world))))

    def shaped(name: str, row: Values) -> Values:
        return plain(np.broadcast_to(numbers(name, row), spot.shape).reshape(shape).copy())

    rows = () if wanted.options is None else wanted.options
    options = np.reshape([shaped("the option holding", row) for row in rows], (len(rows), *shape))
    contracts = [
        type(c)(shaped("strike", c.strike) if np.ndim(c.strike) else c.strike, c.expiry, c.american)
        for c in wanted.contracts
    ]
    return Holdings(shaped("the stock holding", wanted.stock), options, contracts)
