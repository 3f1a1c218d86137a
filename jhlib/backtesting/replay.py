"""One history, date by date, on the back-test's own account."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.backtesting.account import Accrued, Costs, Marks
from jhlib.backtesting.quoted_marks import QuotedMarks
from jhlib.backtesting.run import check_run
from jhlib.backtesting.schedule import Schedule
from jhlib.backtesting.seller import Plan, Seller
from jhlib.backtesting.strategy import Strategy
from jhlib.checks import Array, DataFrame, changed, number
from jhlib.contracts import SAME_TIME
from jhlib.market import Market, World, ZeroCurve, check_market
from jhlib.pricing.portfolio import Sold, describe, legs_of
from jhlib.progress import tracked
from jhlib.simulation.paths import check_times
from jhlib.simulation.walk import Moment


@dataclass(frozen=True)
class Replay:
    """The outcome of one history. All money is discounted to the sale.

    `ledger` has a row for each date until the claim ends, after that day's trades. Its columns
    are the spot; shares and shares bought; the day's costs; cash, hedge value and claim value;
    the pnl so far, which is cash + hedge value - claim value; and for each option the number
    held and the number bought.
    """

    pnl: float  # the seller's premium + gains - costs - payoff
    costs: float  # the fees and spreads within that
    premium: float
    ledger: DataFrame


def _counted_from_sale(seen: Any, time: float) -> Any:
    """A day's market or world with its clock set to the run's, on which that day is `time`."""
    if seen is None or not time:
        return seen
    changes: dict[str, object] = {}
    for name, curve in vars(seen).items():
        if isinstance(curve, ZeroCurve):
            ends = np.array(curve.times)
            rates = curve.integral(ends) / (time + ends)
            changes[name] = ZeroCurve((time, *(time + ends)), (0, *rates))
    if not seen.model.scale_free:
        changes["model"] = seen.model.after(-time)
    return changed(seen, **changes) if changes else seen


def _one_a_date(name: str, given: Any, dates: int) -> list[Any]:
    if not hasattr(given, "__iter__"):
        raise TypeError(f"{name} must be a list with an entry for each time, got {given!r}")
    if len(given := list(given)) != dates:
        raise ValueError(f"{name} needs an entry for each of the {dates} times, got {len(given)}")
    return given


def _moment(time: float, market: Market, world: World | None) -> Moment:
    level = market.model.variance
    level = world.model.variance if level is None and world is not None else level
    return Moment(time, np.full(1, market.spot), None if level is None else np.full(1, level))


def _value(claim: Sold, marks: Marks, now: Moment) -> float:
    return float(marks.price(claim, *now)[0])


def _spread(claim: Sold, marks: Marks, now: Moment) -> float:
    """What it costs, beyond their value, to trade those of the claim's options that are quoted."""
    return sum(
        abs(units) * _value(leg, marks, now) * half
        for leg, units in legs_of(claim)
        if units and (half := marks.half_spread(leg, now.time, needed=False))
    )


def _visit(seller: Seller, step: int, now: Moment) -> dict[str, float]:
    """Live through one date, and return its row of the ledger."""
    account, marks = seller.account, seller.account.marks
    discount = account.carry.discount(now.time)
    shares, paid = account.held(now.time).stock[0], account.paid[0]
    if step == seller.plan.schedule.times.size - 1:  # whatever is left is bought back
        account.paid += discount * _spread(seller.remaining(now.time), marks, now)
    seller.visit(step, now)
    held, cash = account.held(now.time), account.cash[0] - account.paid[0]
    hedge = account.wealth(now)[0] - account.cash[0]
    owed = discount * _value(seller.remaining(now.time), marks, now) if seller.alive[0] else 0.0
    row: dict[str, float] = defaultdict(float)
    row |= {"spot": now.spot[0], "shares": held.stock[0], "shares bought": held.stock[0] - shares}
    row |= {"costs": account.paid[0] - paid, "cash": cash, "hedge value": hedge}
    row |= {"claim value": owed, "pnl": cash + hedge - owed}
    for option, units in account.positions:
        row[describe(option)] += units[0]
    for option, bought in account.journal:
        row[f"{describe(option)} bought"] += bought
    return row


def replay(
    strategy: Strategy,
    claim: Sold,
    markets: Sequence[Market],
    times: Sequence[float] | Array,
    worlds: World | Sequence[World | None] | None = None,
    quotes: Sequence[Any] | None = None,
    costs: Costs | None = None,
    premium: float | None = None,
) -> Replay:
    """Sell the claim on the first date of a history, and hedge it with what each date knew.

    - `strategy`, `claim` and `costs` are as for `backtest`. Expiries count from the sale.
    - `times` are in years since the sale, from 0. The hedge trades at each but the last, which
      ends the run; if that is before expiry, the claim is bought back. They must include any
      expiries and monitoring dates of the claim.
    - `markets[i]` is the market as seen at `times[i]`, with that day's spot. Until the next time
      cash earns its rate and shares its dividend. `worlds` is one world, or one for each time.
    - `quotes[i]` is that day's `Quotes`, with expiries counted from that day, or None if it has
      none. Hedging options are then bought at the ask and sold at the bid, and each needs a
      quote on the days that it trades. Positions are valued at the middle. The claim's options
      trade at their quotes too where they have them. Without a quote a value is the model's.
    - `premium` is the money received, if not the claim's price or bid.

    A barrier, and early exercise, are looked for at these times alone. The result has `pnl`,
    `costs` and `premium`, which are floats, and a `ledger` with a row for each date.

    >>> import jhlib as jh
    >>> markets = [jh.Market(jh.BlackScholes(0.2), spot, rate=0) for spot in (100, 104, 97)]
    >>> run = jh.replay(jh.Delta(), jh.Call(100, 0.5), markets, times=[0, 0.25, 0.5])
    >>> round(run.pnl, 2), run.ledger["shares"].round(2).tolist()
    (3.05, [0.53, 0.67, 0.0])
    """
    times = check_times(times)
    markets = _one_a_date("markets", markets, times.size)
    same = worlds is None or isinstance(worlds, World)
    beliefs = _one_a_date("worlds", [worlds] * times.size if same else worlds, times.size)
    chains = None if quotes is None else _one_a_date("quotes", quotes, times.size)
    check_run(strategy, claim, markets[0], None, costs)
    for market, world in zip(markets, beliefs, strict=True):
        check_market(market, world)
        number("each market's spot", market.spot)
    if times[-1] > claim.expiry + SAME_TIME:
        raise ValueError(f"times must end by the expiry, {claim.expiry:g}, got {times[-1]:g}")
    schedule = Schedule.of(claim, times[:-1], None, min(times[-1], claim.expiry), times)
    plan = Plan(strategy, claim, markets[0], beliefs[0], schedule, costs or Costs(), 0.0)
    seller, rows = Seller(plan, 1, Accrued(markets, times)), []
    with plan.shared as shared:
        for step in tracked("replay", range(times.size)):
            time = float(times[step])
            market, world = (_counted_from_sale(days[step], time) for days in (markets, beliefs))
            marks = QuotedMarks(market, shared, chains[step]) if chains else Marks(market, shared)
            seller.reprice(marks, world)
            now = _moment(time, market, world)
            if step == 0:
                bid = _value(claim, marks, now) - _spread(claim, marks, now)
                received = number("premium", bid if premium is None else premium)
                seller.account.pay(seller.alive, time, -received)
            rows.append(_visit(seller, step, now))
            if not seller.alive[0]:
                break
    ledger = pd.DataFrame(rows, pd.Index(times[: len(rows)], name="time")).fillna(0.0)
    return Replay(float(rows[-1]["pnl"]), float(seller.account.paid[0]), received, ledger)
