"""One block of a back-test, from the sale of the claim to its end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from jhlib.backtesting.account import Account, Accrued, Costs, Marks
from jhlib.backtesting.schedule import Schedule, longest_wait
from jhlib.backtesting.strategy import State, Strategy
from jhlib.checks import Array, Values
from jhlib.contracts import Holdings, check_lasting, check_options
from jhlib.market import Market, World
from jhlib.numerics.memo import Memo
from jhlib.pricing.portfolio import Portfolio, Sold, legs_of
from jhlib.simulation.blocks import Block
from jhlib.simulation.crossing import crossings
from jhlib.simulation.paths import Paths
from jhlib.simulation.walk import ALL, Moment, Step, Walk


@dataclass(frozen=True)
class Plan:
    """What all the blocks of a run have in common."""

    strategy: Strategy
    claim: Sold
    market: Market
    world: World | None
    schedule: Schedule
    costs: Costs
    premium: float
    stored: Paths | None = None
    shared: Memo = field(default_factory=Memo)
    name: UUID = field(default_factory=uuid4)

    def __call__(self, block: Block) -> tuple[Array, ...]:
        return Seller(self, block.size).run(block)

    def __reduce__(self) -> tuple[Callable[..., "Plan"], tuple[object, ...]]:
        return _arrive, ({name: value for name, value in vars(self).items() if name != "shared"},)


_latest: dict[UUID, Plan] = {}


def _arrive(fields: dict[str, Any]) -> Plan:
    """A plan sent to a worker comes with every block. Keep the first, with the tables it builds."""
    if fields["name"] not in _latest:
        _latest.clear()
    return _latest.setdefault(fields["name"], Plan(**fields))


def is_watched(claim: Sold) -> bool:
    """Whether the claim ends where the price reaches a level, even between two dates."""
    return any(map(math.isfinite, legs_of(claim)[0][0].watched_levels(0.0)))


def _indices(chosen: Array) -> Values:
    return ALL if chosen.all() else np.flatnonzero(chosen)  # a slice is read without a copy


class Seller:
    """Keeps the account, asks the strategy, and ends the claim path by path."""

    def __init__(self, plan: Plan, paths: int, history: Accrued | None = None) -> None:
        self.plan, self.claim, self.market, self.world = plan, plan.claim, plan.market, plan.world
        marks = Marks(plan.market, plan.shared)
        self.account = Account(marks, history or plan.market, plan.costs, plan.premium, paths)
        self.alive, self.ended = np.ones(paths, bool), np.zeros(0, int)
        self.legs = legs_of(plan.claim)
        self.open = np.array([np.full(paths, units != 0) for _, units in self.legs])
        self.end_time, self.end_spot = np.zeros((2, paths))
        self.memory: dict[object, object] = {}
        self.date = 0
        self.waits: dict[object, float] = {}

    def reprice(self, marks: Marks, world: World | None) -> None:
        """Take up the prices and the beliefs of a new day in a history."""
        self.account.marks, self.market, self.world = marks, marks.market, world

    def run(self, block: Block) -> tuple[Array, ...]:
        """Live through a block of paths, and return the columns of a `Run`."""
        times, stored, account = self.plan.schedule.times, self.plan.stored, self.account
        walk, rows = Walk(self.market, self.world, block), block.start + np.arange(block.size)
        for step, time in enumerate(times.tolist()):
            if stored is None:
                self.visit(step, self._advance(walk, time))
            else:
                block.progress.advance(block.size * times[-1] / times.size)
                variance = None if stored.variance is None else stored.variance[:, step]
                self.visit(step, Moment(time, stored.spot[:, step], variance).on(rows))
        return account.cash - account.paid, account.paid, self.end_time, self.end_spot

    def visit(self, step: int, now: Moment) -> None:
        """Settle whatever ends at one of the schedule's times, and trade if it is a day to."""
        schedule, account = self.plan.schedule, self.account
        last = step == schedule.times.size - 1
        next_step = now.time if last else float(schedule.times[step + 1])
        account.settle_options(now, next_step)
        self._settle_claim(now, schedule.monitored[step], last)
        if schedule.trades[step] and self.ended.size < self.alive.size:
            account.trade(self.ask(now, next_step, account.wealth), now, self.ended)
            self.date += 1

    def _longest_wait(self, walk: Walk) -> float:
        """That of the most impatient holder, judged on a few paths when each first appears."""
        pairs, waits = zip(self.legs, self.open, strict=True), [math.inf]
        sold = [(leg, is_open) for (leg, _), is_open in pairs if not leg.pays_at_touch]
        for one, units in sold + self.account.positions:
            if one.exercisable and (paths := np.flatnonzero(units)[:32]).size:
                key = type(one), one.expiry, None if np.ndim(one.strike) else one.strike
                if key not in self.waits:
                    if np.size(one.strike) > 1:
                        one = one.with_terms(one.strike[paths], one.expiry)
                    self.waits[key] = longest_wait(one, self.account.marks, *walk.now(paths)[:2])
                waits.append(self.waits[key])
        return min(waits)

    def _advance(self, walk: Walk, time: float) -> Moment:
        """Move on to `time`. On the way levels may be crossed, and holders may exercise."""
        claim, watched = self.legs[0][0], is_watched(self.claim) and self.alive.any()
        wait, asked, account = self._longest_wait(walk), walk.time, self.account
        if not watched and wait >= time - asked:
            return walk.advance(time)
        for step in walk.bridged_to(time, wait):
            if step.end - asked > wait:
                self._offer_exercise(Moment(asked := step.start, np.exp(step.log_spot)))
            if watched:
                paths, then, by_jump = crossings(walk, step, claim.watched_levels, self.alive)
                if paths.size:
                    self._end(paths, then, claim.owed_on_crossing(*then, account.marks, ~by_jump))
            self._cash_in_touches(walk, step)
        return walk.now()

    def _offer_exercise(self, now: Moment) -> None:
        """Between two dates. Shares are delivered, to keep a hedge balanced until it trades."""
        in_shares, was_open = not isinstance(self.plan.strategy, Portfolio), self.open.copy()
        self.account.settle_options(now, now.time, in_shares)
        self._settle_claim(now, looked=False, last=False)
        for (leg, units), exercised in zip(self.legs, was_open & ~self.open, strict=True):
            self.account.take_delivery(leg.option, -units * exercised * self.alive * in_shares, now)

    def _cash_in_touches(self, walk: Walk, step: Step) -> None:
        """Exercise the American digitals held, unless their strike would have ended the claim."""
        for option, units in self.account.positions:
            if option.pays_at_touch:
                down, up = self.legs[0][0].watched_levels(step.start)
                inside = np.minimum(option.strike - down, up - option.strike) > 1e-8 * option.strike
                relative = replace(step, log_spot=step.log_spot - np.log(option.strike))
                levels = replace(option, strike=1.0).watched_levels
                paths, then, _ = crossings(walk, relative, levels, inside & (units != 0))
                self.account.pay(paths, then.time, -units[paths])
                units[paths] = 0

    def remaining(self, time: float) -> Sold:
        """The claim, less the legs that have ended on each path."""
        claim = self.claim
        if not isinstance(claim, Portfolio):
            return claim
        usual = self.open[:, self.alive.argmax(), None]  # stands in on paths that have ended
        open_legs = np.where(self.alive, self.open, usual)
        same = (open_legs == usual).all()
        units = claim.quantities * usual[:, 0] if same else claim.quantities[:, None] * open_legs
        # Prices assume the dividends of this day's market, which in a history were not those paid.
        missed = self.account.carry.dividends(time) - self.market.dividends(time)
        return claim.remaining(units, claim.stock * math.exp(missed))

    def ask(self, now: Moment, next_step: float, wealth: Callable[[Moment], Array]) -> Holdings:
        """What the strategy wants to hold."""
        if self.ended.size:
            now = now._replace(spot=np.where(self.alive, now.spot, self.market.spot))
        held = self.account.held(now.time)
        for array in (spot := now.spot.view(), alive := self.alive.view()):
            array.flags.writeable = False

        def wealth_and_costs() -> tuple[Array, Array]:
            # Strategies discount by their market, whose rate in a history is that day's.
            scale = self.market.discount(now.time) / self.account.carry.discount(now.time)
            return scale * wealth(now), scale * self.account.paid

        state = State(
            claim=self.remaining(now.time),
            market=self.market,
            world=self.world,
            dates=self.plan.schedule.dates,
            date=self.date,
            spot=spot,
            variance=now.variance,
            alive=alive,
            held=held,
            next_step=next_step,
            shared=self.plan.shared,
            memory=self.memory,
            _wealth=wealth_and_costs,
        )
        wanted = self.plan.strategy.holdings(state)
        if not isinstance(wanted, Holdings):
            return Holdings(wanted)
        check_options(wanted.contracts)
        check_lasting(wanted.contracts, next_step, "the next step", "steps")
        return wanted

    def _end(self, paths: Values, now: Moment, owed: Values) -> None:
        self.account.pay(paths, now.time, owed)
        self.account.close(paths, now)
        self.alive[paths] = self.open[:, paths] = False
        self.ended = np.flatnonzero(~self.alive)
        self.end_time[paths], self.end_spot[paths] = now.time, now.spot

    def _settle_claim(self, now: Moment, looked: bool, last: bool) -> None:
        """Pay for each leg where it ends, and close the paths that have none left."""
        for (leg, units), is_open in zip(self.legs, self.open, strict=True):
            for ending in leg.endings(now.time, self.account.marks, looked, last):
                if is_open.any() and (ends := is_open & ending.where(now.spot)).any():
                    paths = _indices(ends)
                    self.account.pay(paths, now.time, units * ending.owed(*now.on(paths)[1:]))
                    is_open[paths] = False
                    if (ends := ends & ~self.open.any(axis=0)).any():
                        paths = _indices(ends)
                        stock = self.claim.stock if isinstance(self.claim, Portfolio) else 0.0
                        shares = stock * math.exp(self.account.carry.dividends(now.time))
                        self._end(paths, now.on(paths), shares * now.spot[paths])
