"""One block of a back-test, from the sale of the claim to its end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from jhlib.backtesting.account import Account, Costs, Marks, Moment
from jhlib.backtesting.schedule import Schedule
from jhlib.backtesting.strategy import State, Strategy
from jhlib.checks import Array, Values
from jhlib.contracts import SAME_TIME, Claim, Holdings, check_options
from jhlib.market import Market, World
from jhlib.numerics.memo import Memo
from jhlib.simulation.blocks import Block
from jhlib.simulation.crossing import locate_crossings
from jhlib.simulation.paths import Paths
from jhlib.simulation.walk import Walk


@dataclass(frozen=True)
class Plan:
    """What all the blocks of a run have in common."""

    strategy: Strategy
    claim: Claim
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
        self.end_time, self.end_spot = np.zeros((2, paths))
        self.memory: dict[object, object] = {}
        self.date = 0

    def run(self, block: Block) -> tuple[Array, ...]:
        plan = self.plan
        walks = [(Walk(plan.market, plan.world, part), part.rng(1)) for part in block.parts()]
        for step, time in enumerate(plan.schedule.times.tolist()):
            if plan.stored is not None:
                now = _replayed(plan.stored, block, step, time)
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
        claim, alive = self.claim, self.alive[first : first + walk.block.size]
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

    def ask(self, now: Moment, next_step: float, wealth: Callable[[Moment], Array]) -> Holdings:
        """What the strategy wants to hold."""
        plan = self.plan
        if not self.alive.all():
            now = Moment(now.time, np.where(self.alive, now.spot, plan.market.spot), now.variance)
        held = self.account.held(now.time)
        for array in (spot := now.spot.view(), alive := self.alive.view()):
            array.flags.writeable = False
        state = State(
            claim=plan.claim,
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
            _wealth=lambda: (wealth(now), self.account.paid),
        )
        wanted = plan.strategy.holdings(state)
        if not isinstance(wanted, Holdings):
            return Holdings(wanted)
        check_options(wanted.contracts)
        for option in wanted.contracts:
            if option.expiry < next_step - SAME_TIME:
                raise ValueError(
                    f"an option held at time {now.time:g} must last until the next step at "
                    f"{next_step:g}, got an expiry of {option.expiry:g}; raise steps="
                )
        return wanted

    def _end(self, paths: Array, now: Moment, owed: Values) -> None:
        self.account.pay(paths, now.time, owed)
        self.account.close(paths, now)
        self.alive[paths] = False
        self.end_time[paths], self.end_spot[paths] = now.time, now.spot

    def _settle_claim(self, now: Moment, looked: bool, last: bool) -> None:
        for ending in self.claim.endings(now.time, self.account.marks, looked, last):
            if (paths := np.flatnonzero(self.alive & ending.where(now.spot))).size:
                here = now.on(paths)
                self._end(paths, here, ending.owed(here.spot, here.variance))


def _joined(parts: tuple[Values, ...]) -> Values:
    return parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)


def _replayed(stored: Paths, block: Block, step: int, time: float) -> Moment:
    block.stop_if_abandoned()
    spot = stored.spot[block.rows, step].copy()
    variance = None if stored.variance is None else stored.variance[block.rows, step].copy()
    return Moment(time, spot, variance)
