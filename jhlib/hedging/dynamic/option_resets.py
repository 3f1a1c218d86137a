"""What hedges with options share: when to choose the options afresh, and on which paths."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import reduce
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
        state, held = self.view(state), state.held
        legs = [units for _, units in legs_of(state.claim)]
        was_held, old_legs, old_expiry = state.memory.get(self._terms, ((), legs, None))
        expired = len(held.contracts) < len(was_held) or old_expiry != state.next_expiry
        waiting = callable(self.options) and not held.contracts  # between two expiries
        wanted = None
        if state.date % self.every == 0 or expired or waiting:
            rows = piecewise(state, self.options, self.solve, self._terms)
            wanted = Holdings(rows[0], rows[1:], self.chosen(state))
        else:
            ended = [now != was for now, was in zip(legs, old_legs, strict=True)]
            if len(was_held) == len(held.contracts):
                pairs = zip(held.options, was_held, strict=True)
                ended += [was & (now == 0) for now, was in pairs if was is not False]
            if (paths := np.flatnonzero(reduce(np.logical_or, ended) & state.alive)).size:
                wanted = self._replace(state, paths)
        if wanted is not None:  # the account zeroes an exercised option, so keep a record of it
            bought = zip(wanted.contracts, wanted.options, strict=True)
            was_held = [bool(option.american) and row != 0 for option, row in bought]
        state.memory[self._terms] = was_held, legs, state.next_expiry
        return wanted or Holdings(self.shares_between(state))

    def _replace(self, state: State, paths: Array) -> Holdings:
        """A reset on these paths alone."""
        part = state.on(paths)
        rows = piecewise(part, self.options, self.solve, self._terms)
        stock = np.array(self.shares_between(state))
        stock[paths] = rows[0]
        contracts = list(state.held.contracts)
        options = np.array(state.held.options).reshape(len(contracts), state.spot.size)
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
