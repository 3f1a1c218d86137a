"""One block of a back-test, from the sale of the claim to its end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID, uuid4

import numpy as np

from jhlib.backtesting.account import Account, Costs, Moment
from jhlib.backtesting.schedule import Schedule
from jhlib.backtesting.strategy import Holdings, State, Strategy, check_options
from jhlib.checks import Array, Values, numbers
from jhlib.contracts import SAME_TIME, Barrier, Claim, KnockIn
from jhlib.market import Market, World
from jhlib.numerics.spot_tables import Memo
from jhlib.pricing.later_prices import Pricer
from jhlib.simulation.blocks import Block
from jhlib.simulation.crossing import crossings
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
        self.plan, self.claim, market = plan, plan.claim, plan.market
        self.pricer = plan.shared.get(("pricer", id(market)), lambda: Pricer(market))
        self.account = Account(self.pricer, plan.costs, plan.premium, paths)
        self.alive = np.ones(paths, bool)
        self.end_time, self.end_spot = np.zeros((2, paths))
        self.memory: dict[object, object] = {}
        self.date = 0

    def run(self, block: Block) -> tuple[Array, ...]:
        plan, claim = self.plan, self.claim
        times = plan.schedule.times.tolist()
        walks = [(Walk(plan.market, plan.world, part), part.rng(1)) for part in block.parts()]
        continuous = isinstance(claim, Barrier) and claim.monitoring is None
        for step, time in enumerate(times):
            if plan.stored is not None:
                now = _replayed(plan.stored, block, step, time)
            else:
                for walk, bridge_rng in walks if step else ():
                    self._advance(walk, bridge_rng, walk.block.start - block.start, time)
                spots, variances = zip(*((w.spot, w.variance) for w, _ in walks), strict=True)
                now = Moment(time, _joined(spots), _joined(variances))
            last = step == len(times) - 1
            next_step = time if last else times[step + 1]
            self.account.settle_options(now, next_step)
            if isinstance(claim, Barrier) and (
                plan.schedule.monitored[step] if step else continuous
            ):
                paths = np.flatnonzero(self.alive & claim.breached(now.spot, time))
                self._cross(paths, now.on(paths), claim)
            self._settle_claim(now, last)
            if plan.schedule.trades[step] and self.alive.any():
                self.account.trade(self.ask(now, next_step, self.account.wealth), now, self.alive)
                self.date += 1
        account = self.account
        return account.cash - account.paid, account.paid, self.end_time, self.end_spot

    def _advance(self, walk: Walk, rng: np.random.Generator, first: int, time: float) -> None:
        """Move the paths from `first` on to `time`, ending any that cross a barrier on the way."""
        claim, alive = self.claim, self.alive[first : first + walk.block.size]
        for move in walk.steps_to(time):
            if isinstance(claim, Barrier) and claim.monitoring is None:
                paths, spot = crossings(rng, move, claim, alive)
                variance = None if walk.variance is None else walk.variance[paths]
                middle = (move.start + move.end) / 2
                self._cross(first + paths, Moment(middle, spot, variance), claim)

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
            _wealth=lambda: wealth(now),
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
        self.account.close(paths, now, owed)
        self.alive[paths] = False
        self.end_time[paths], self.end_spot[paths] = now.time, now.spot

    def _buy_back(self, paths: Array, now: Moment, contract: Claim) -> None:
        if paths.size:
            self._end(paths, now, self.pricer.price(contract, now.time, now.spot, now.variance))

    def _cross(self, paths: Array, now: Moment, claim: Barrier) -> None:
        if isinstance(claim, KnockIn):
            self._buy_back(paths, now, claim.contract)
        elif paths.size:
            self._end(paths, now, claim.rebate)

    def _settle_claim(self, now: Moment, last: bool) -> None:
        """End the claim where it expires, is exercised, or can change no more after a default."""
        claim = self.claim
        payoff = claim.contract.payoff if isinstance(claim, Barrier) else claim.payoff
        if last:
            paths = np.flatnonzero(self.alive)
            end = now.on(paths)
            if now.time < claim.expiry - SAME_TIME:
                self._buy_back(paths, end, claim)
            else:
                self._end(
                    paths, end, claim.rebate if isinstance(claim, KnockIn) else payoff(end.spot)
                )
            return
        if claim.american and not isinstance(claim, KnockIn):
            paths = np.flatnonzero(self.alive & self.pricer.exercise(claim, now.time, now.spot))
            self._end(paths, now.on(paths), payoff(now.spot[paths]))
        if not now.spot.all():
            paths = np.flatnonzero(self.alive & (now.spot == 0))
            self._buy_back(paths, now.on(paths), claim)


def _joined(parts: tuple[Values, ...]) -> Values:
    return parts[0] if len(parts) == 1 or parts[0] is None else np.concatenate(parts)


def _replayed(stored: Paths, block: Block, step: int, time: float) -> Moment:
    block.stop_if_abandoned()
    spot = np.array(numbers("the paths' spot", stored.spot[block.rows, step], 0))
    variance = None if stored.variance is None else stored.variance[block.rows, step].copy()
    return Moment(time, spot, variance)
