"""What hedges with options share: when to choose the options afresh, and on which paths."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

import numpy as np

from jhlib.backtesting.holding_tables import piecewise
from jhlib.backtesting.strategy import Believer, Options, State, list_or_rule
from jhlib.checks import Array, Range, one_each
from jhlib.contracts import Holdings, Option
from jhlib.hedging.dynamic.exposures import available, with_shares
from jhlib.numerics.least_squares import least_squares
from jhlib.pricing.portfolio import legs_of
from jhlib.simulation.blocks import MAX_STEPS

MAX_NODES = 20_000


@dataclass(frozen=True)
class OptionHedge(Believer, ABC):
    """Resets its options on every n-th date, when one expires, and where one was exercised.

    The legs of a portfolio that it hedges count as its own options do.
    """

    options: Annotated[Options, list_or_rule]
    _: KW_ONLY
    every: Annotated[int, Range(1, MAX_STEPS)] = 1
    cutoff: Annotated[float, Range(1e-12, 1)] = 1e-3
    nodes: Annotated[int, Range(16, MAX_NODES)] = 192

    @abstractmethod
    def solve(self, state: State) -> Array:
        """The holdings of a reset, without a table: a row for the stock, then one an option."""

    def chosen(self, state: State) -> list[Option]:
        """The options that a reset on this date would hold."""
        options = state.listed(self.options)
        for option in options:
            if np.size(option.strike) != 1:
                one_each("a rule's strike", option.strike, state.spot.size, "spots")
        return options

    def shares_between(self, state: State) -> Array:
        """The shares to hold on a date that leaves the options alone."""
        return np.asarray(state.held.stock)

    def holdings(self, state: State) -> Holdings:
        exercised = self._exercised(state)
        state, name = self.view(state), (self._terms, "held")
        expired = len(state.held.contracts) < len(state.memory.get(name, ()))
        expired |= state.memory.get((name, "next expiry"), 0) != state.next_expiry
        state.memory[name, "next expiry"] = state.next_expiry
        waiting = callable(self.options) and not state.held.contracts  # between two expiries
        if state.date % self.every == 0 or expired or waiting:
            rows = piecewise(state, self.options, self.solve, self._terms)
            wanted = Holdings(rows[0], rows[1:], self.chosen(state))
        elif exercised.size:
            wanted = self._replace(state, exercised)
        else:
            return Holdings(self.shares_between(state))
        # The account zeroes an exercised option, so only this record shows that it was held.
        pairs = zip(wanted.contracts, wanted.options, strict=True)
        state.memory[name] = [option.american and row != 0 for option, row in pairs]
        return wanted

    def _exercised(self, state: State) -> Array:
        held, before = state.held, state.memory.get((self._terms, "held"), ())
        gone = np.zeros(state.spot.size, bool)
        if before and len(before) == len(held.contracts):
            for option, now, was_held in zip(held.contracts, held.options, before, strict=True):
                if option.american:
                    gone |= was_held & (now == 0)
        legs = [units for _, units in legs_of(state.claim)]
        for now, was in zip(legs, state.memory.get((self._terms, "legs"), legs), strict=True):
            gone |= now != was
        state.memory[self._terms, "legs"] = legs
        return np.flatnonzero(gone & state.alive)

    def _replace(self, state: State, paths: Array) -> Holdings:
        """A reset on these paths alone."""
        part = state.on(paths)
        rows = piecewise(part, self.options, self.solve, self._terms)
        stock = np.array(self.shares_between(state))
        stock[paths] = rows[0]
        contracts, options = list(state.held.contracts), np.array(state.held.options)
        options = options.reshape(len(contracts), state.spot.size)
        options[:, paths] = 0
        slots, quantities = list(range(len(contracts))), list(options)
        for new, row in zip(self.chosen(part), rows[1:], strict=True):
            slot = next((i for i in slots if new.same_series(contracts[i])), len(contracts))
            if slot in slots:
                slots.remove(slot)
            else:  # the rule has moved on to another expiry
                contracts.append(replace(new, strike=float(np.ravel(new.strike)[0])))
                quantities.append(np.zeros(state.spot.size))
            if np.ndim(new.strike) or np.any(new.strike != contracts[slot].strike):
                strike = np.full(state.spot.size, contracts[slot].strike)
                strike[paths] = new.strike
                contracts[slot] = replace(new, strike=strike)
            quantities[slot][paths] = row
        return Holdings(stock, quantities, contracts)


def fit_options(
    state: State, options: list[Option], risk: Array, floor: Array, neutral: Array | None = None
) -> Array:
    """Rows of the stock and option holdings that leave the least of a factor's risk.

    `neutral` has further rows like the factor's, which are to be zero.
    """
    there = available(state, options)[:, None]
    bound = None if neutral is None else (neutral[..., 1:-1] * there, neutral[..., -1])
    held = least_squares(risk[:, 1:, 1:-1] * there, risk[:, 1:, -1], constraints=bound, floor=floor)
    return with_shares(risk, held * there[:, 0])
