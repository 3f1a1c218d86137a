"""One block of a back-test, from the sale of the claim to its end."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from jhlib.backtesting.account import Account, Costs, Marks, Moment
from jhlib.backtesting.schedule import Schedule
from jhlib.backtesting.strategy import State, Strategy
from jhlib.checks import Array, Values
from jhlib.contracts import Holdings, check_lasting, check_options
from jhlib.market import Market, World
from jhlib.numerics.memo import Memo
from jhlib.pricing.portfolio import Portfolio, Sold, legs_of
from jhlib.simulation.blocks import Block
from jhlib.simulation.crossing import locate_crossings
from jhlib.simulation.paths import Paths
from jhlib.simulation.walk import Walk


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


_latest: list[Plan] = []


def _arrive(fields: dict[str, Any]) -> Plan:
    """A plan sent to a worker comes with every block. Keep the first, with the tables it builds."""
    for plan in tuple(_latest):
        if plan.name == fields["name"]:
            return plan
    plan = Plan(**fields)
    _latest[:] = [plan]
    return plan


class Seller:
    """Keeps the account, asks the strategy, and ends the claim path by path."""

    def __init__(self, plan: Plan, paths: int) -> None:
        self.plan, self.claim, marks = plan, plan.claim, Marks(plan.market, plan.shared)
        self.account = Account(marks, plan.market, plan.costs, plan.premium, paths)
        self.alive = np.ones(paths, bool)
        self.legs = legs_of(plan.claim)
        self.open = np.array([np.full(paths, units != 0) for _, units in self.legs])
        self.end_time, self.end_spot = np.zeros((2, paths))
        self.memory: dict[object, object] = {}
        self.date = 0

    def run(self, block: Block) -> tuple[Array, ...]:
        plan = self.plan
        walks = [(Walk(plan.market, plan.world, part), part.rng(1)) for part in block.parts()]
        for step, time in enumerate(plan.schedule.times.tolist()):
            if plan.stored is not None:
                block.stop_if_abandoned()
                spot, variance = (
                    None if table is None else table[block.rows, step].copy()
                    for table in (plan.stored.spot, plan.stored.variance)
                )
                now = Moment(time, np.asarray(spot), variance)
            else:
                for walk, bridge_rng in walks if step else ():
                    self._advance(walk, bridge_rng, walk.block.start - block.start, time)
                spots, variances = zip(*((w.spot, w.variance) for w, _ in walks), strict=True)
                now = Moment(time, _joined(spots), _joined(variances))
            self.visit(step, now)
        account = self.account
        return account.cash - account.paid, account.paid, self.end_time, self.end_spot

    def visit(self, step: int, now: Moment) -> None:
        """Settle whatever ends at one of the schedule's times, and trade if it is a day to."""
        schedule, account = self.plan.schedule, self.account
        last = step == schedule.times.size - 1
        next_step = now.time if last else float(schedule.times[step + 1])
        account.settle_options(now, next_step)
        self._settle_claim(now, schedule.monitored[step], last)
        if schedule.trades[step] and self.alive.any():
            account.trade(self.ask(now, next_step, account.wealth), now, self.alive)
            self.date += 1

    def _advance(self, walk: Walk, rng: np.random.Generator, first: int, time: float) -> None:
        """Move the paths from `first` on to `time`, ending any that cross a level on the way."""
        claim, alive = self.legs[0][0], self.alive[first : first + walk.block.size]
        watched = np.isfinite(claim.watched_levels(0.0)).any()
        for step in walk.steps_to(time):
            if not (watched and alive.any()):
                continue
            crossed = locate_crossings(rng, step, claim.watched_levels, alive)
            if crossed.path.size:
                then = Moment(*crossed.state(step, walk.model))
                owed = claim.owed_on_crossing(
                    then.time, then.spot, then.variance, self.account.marks, ~crossed.by_jump
                )
                self._end(first + crossed.path, then, owed)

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
        missed = self.account.carry.dividends(time) - self.plan.market.dividends(time)
        return claim.remaining(units, claim.stock * math.exp(missed))

    def ask(self, now: Moment, next_step: float, wealth: Callable[[Moment], Array]) -> Holdings:
        """What the strategy wants to hold."""
        plan = self.plan
        if not self.alive.all():
            now = Moment(now.time, np.where(self.alive, now.spot, plan.market.spot), now.variance)
        held = self.account.held(now.time)
        for array in (spot := now.spot.view(), alive := self.alive.view()):
            array.flags.writeable = False

        def wealth_and_costs() -> tuple[Array, Array]:
            # Strategies discount by their market, whose rate in a history is that day's.
            scale = plan.market.discount(now.time) / self.account.carry.discount(now.time)
            return scale * wealth(now), scale * self.account.paid

        state = State(
            claim=self.remaining(now.time),
            market=plan.market,
            world=plan.world,
            dates=plan.schedule.dates,
            date=self.date,
            spot=spot,
            variance=now.variance,
            alive=alive,
            held=held,
            next_step=next_step,
            shared=plan.shared,
            memory=self.memory,
            _wealth=wealth_and_costs,
        )
        wanted = plan.strategy.holdings(state)
        if not isinstance(wanted, Holdings):
            return Holdings(wanted)
        check_options(wanted.contracts)
        check_lasting(wanted.contracts, next_step, "the next step", "steps")
        return wanted

    def _end(self, paths: Array, now: Moment, owed: Values) -> None:
        self.account.pay(paths, now.time, owed)
        self.account.close(paths, now)
        self.alive[paths] = self.open[:, paths] = False
        self.end_time[paths], self.end_spot[paths] = now.time, now.spot

    def _settle_claim(self, now: Moment, looked: bool, last: bool) -> None:
        """Pay for each leg where it ends, and close the paths that have none left."""
        account = self.account
        for (leg, units), is_open in zip(self.legs, self.open, strict=True):
            for ending in leg.endings(now.time, account.marks, looked, last):
                if (
                    is_open.any()
                    and (paths := np.flatnonzero(is_open & ending.where(now.spot))).size
                ):
                    here = now.on(paths)
                    account.pay(paths, now.time, units * ending.owed(here.spot, here.variance))
                    is_open[paths] = False
        if (paths := np.flatnonzero(self.alive & ~self.open.any(axis=0))).size:
            stock = self.claim.stock if isinstance(self.claim, Portfolio) else 0.0
            shares = stock * math.exp(account.carry.dividends(now.time))
            self._end(paths, now.on(paths), shares * now.spot[paths])


def _joined(parts: tuple[Values, ...]) -> Values:
    return parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)
