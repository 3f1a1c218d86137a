"""Static hedges fitted to simulated scenarios: least squares, and least expected shortfall."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
import scipy

from jhlib.checks import Array, Checked, Range, Values, count, instance, number, numbers, one_each
from jhlib.contracts import Option, check_options
from jhlib.numerics.convex_programs import least_quadratic, least_tail
from jhlib.pricing.portfolio import Portfolio

MAX_OPTIONS = 500
MAX_SIZE = 1e6  # options traded against one claim; a fit that wants this many is unbounded
MAX_TAIL = 20_000  # scenarios; the linear program's time grows faster than their number
TIE_BREAK = 1e-7  # a fee, as a share of the largest option's value, so that no idle option is held


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits(Checked):
    """What a fitted hedge may hold against one claim sold. None is no limit.

    `lower` and `upper` bound each quantity, with one number for all or one for each option.
    `size` bounds the options bought plus the options sold, and `budget` their net cost today.

    >>> Limits(lower=0, size=100).size  # no short sales
    100.0
    """

    lower: Annotated[Values | None, Range(-MAX_SIZE, MAX_SIZE)] = None
    upper: Annotated[Values | None, Range(-MAX_SIZE, MAX_SIZE)] = None
    size: Annotated[float | None, Range(0, MAX_SIZE / 10)] = None
    budget: Annotated[float | None, Range()] = None


class ScenarioHedging:
    """The choice of options to buy today and leave alone, judged on equally likely scenarios.

    `values` has a row for each scenario and a column for each of up to 500 `options`: what it is
    worth when the hedge ends. `owed` is what the claim costs its seller then. Both are discounted
    to today, as from `BarrierScenarios` or from payoffs. Options are bought at `ask` and sold at
    `bid`. `exit_costs` is paid on each option, long or short, when the hedge ends; it broadcasts
    against `values`. A fit flatters itself, so judge it by `pnl` on other scenarios.

    >>> import jhlib as jh
    >>> market, claim = jh.Market(jh.Merton(0.2, 1, -0.1, 0.1)), jh.Call(105, 1)
    >>> calls = [jh.Call(100, 1), jh.Call(110, 1)]
    >>> final = jh.simulate(market, horizon=1, steps=1, paths=20_000).spot[:, -1]
    >>> values = market.discount(1) * np.column_stack([call.payoff(final) for call in calls])
    >>> owed = market.discount(1) * claim.payoff(final)
    >>> mid = np.array([jh.price(call, market) for call in calls])
    >>> problem = ScenarioHedging(calls, values, owed, bid=mid - 0.05, ask=mid + 0.05)
    >>> problem.least_squares().quantities.round(1)
    array([0.5, 0.5])
    >>> problem.least_shortfall(0.99, limits=Limits(upper=[0.3, 1])).quantities.round(1)
    array([0.3, 0.7])
    """

    def __init__(
        self,
        options: Sequence[Option],
        values: Array,
        owed: Array,
        bid: Values,
        ask: Values,
        *,
        premium: float = 0.0,
        exit_costs: Values = 0.0,
    ) -> None:
        check_options(options, one_strike=True)
        count("the number of options", len(options), 1, MAX_OPTIONS)
        self.options = tuple(options)
        self.values, self.owed = numbers("values", values), numbers("owed", owed)
        if np.ndim(owed) != 1 or np.shape(values) != (np.size(owed), len(options)):
            raise ValueError(
                f"values needs a row for each entry of owed and a column for each of the "
                f"{len(options)} options, got shapes {np.shape(values)} and {np.shape(owed)}"
            )
        if self.owed.size < 2:
            raise ValueError(f"a fit needs at least 2 scenarios, got {self.owed.size}")
        self.bid = one_each("bid", numbers("bid", bid, 0), len(options), "options")
        self.ask = one_each("ask", numbers("ask", ask, 0), len(options), "options")
        self._check_order("bid", self.bid, "ask", self.ask)
        self.premium, exit_costs = number("premium", premium), numbers("exit_costs", exit_costs, 0)
        scenarios, columns = self.values.shape
        if np.shape(exit_costs) not in ((), (columns,), (scenarios, 1), (scenarios, columns)):
            raise ValueError(
                f"exit_costs must broadcast to the shape of values, {self.values.shape}, "
                f"got shape {np.shape(exit_costs)}"
            )
        self.exit_costs = np.broadcast_to(exit_costs, self.values.shape)

    def cost(self, hedge: Portfolio) -> float:
        """What the hedge costs today, at the bid and the ask."""
        held = self._quantities(hedge)
        return float(held @ np.where(held > 0, self.ask, self.bid))

    def pnl(self, hedge: Portfolio) -> Array:
        """The seller's discounted P&L in each scenario, after every cost."""
        held = self._quantities(hedge)
        closed = self.values @ held - self.exit_costs @ np.abs(held)
        return np.asarray(self.premium - self.cost(hedge) + closed - self.owed)

    def least_squares(
        self, ridge: float = 0.0, *, spread_weight: float = 0.0, limits: Limits | None = None
    ) -> Portfolio:
        """The least variance + ridge * sum(quantities^2) + spread_weight * mean spreads paid.

        The variance is that of the P&L before spreads, which are half of ask - bid on the way in
        and `exit_costs` on the way out. So the quotes matter only with a weight or a budget.
        """
        rows, levels = self._constraints(limits)
        trades = self._least_squares(
            number("ridge", ridge, 0), number("spread_weight", spread_weight, 0), rows, levels
        )
        return self._portfolio(trades)

    def least_shortfall(self, level: float = 0.99, *, limits: Limits | None = None) -> Portfolio:
        """The least mean loss in the worst 1 - level of scenarios (Rockafellar and Uryasev, 2000).

        The loss counts every cost. The tail must hold from 1 to 20,000 scenarios, and should
        hold several for each option. Without limits the problem is unbounded if some portfolio
        gains even in its own worst scenarios, and that raises a ValueError which names it.
        """
        level, scenarios = number("level", level, 0, 1), self.owed.size
        if not 1 - 1e-9 <= (tail := (1 - level) * scenarios) <= MAX_TAIL + 1e-6:
            raise ValueError(
                f"the tail must hold from 1 to {MAX_TAIL:,} scenarios, got {tail:g}: "
                f"{scenarios:,} scenarios at a level of {level:g}"
            )
        rows, levels = self._constraints(limits)
        scale = float(np.abs(self.values).mean(axis=0).max()) or 1.0
        guess = self._least_squares(1e-6 * scale**2, 0, rows, levels)
        gains = np.empty((scenarios, guess.size))  # filled in place: it can be very large
        bought, sold = np.hsplit(gains, 2)
        np.subtract(self.values, self.ask + TIE_BREAK * scale, out=bought)
        np.subtract(self.bid - TIE_BREAK * scale, self.values, out=sold)
        bought -= self.exit_costs
        sold -= self.exit_costs
        gains /= scale
        rows, levels = np.vstack([rows, np.ones(guess.size)]), np.append(levels, MAX_SIZE)
        trades = least_tail(self.owed / scale, gains, level, rows, levels, guess)
        hedge = self._portfolio(trades)
        if trades.sum() > 0.999 * MAX_SIZE:
            most = int(np.abs(hedge.quantities).argmax())
            raise ValueError(
                f"the problem is unbounded: the shortfall still falls at {MAX_SIZE:,.0f} options, "
                f"chiefly by {'buying' if hedge.quantities[most] > 0 else 'selling'} "
                f"{self.options[most]!r}. Either the quotes allow an arbitrage or the scenarios "
                "miss that trade's losses; give limits=jh.Limits(size=...) or more scenarios"
            )
        return hedge

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        centred = self.values - self.values.mean(axis=0)
        return centred.T @ centred / len(centred), centred.T @ self.owed / len(centred)

    def _least_squares(self, ridge: float, weight: float, rows: Array, levels: Array) -> Array:
        among, with_claim = self._covariances
        spreads = weight * ((self.ask - self.bid) / 2 + self.exit_costs.mean(axis=0))
        hessian = np.block([[among, -among], [-among, among]]) + ridge * np.eye(2 * len(among))
        gains = np.append(with_claim, -with_claim) - np.tile(spreads, 2) / 2
        return least_quadratic(hessian, gains, rows, levels)

    def _constraints(self, limits: Limits | None) -> tuple[Array, Array]:
        """rows @ trades <= levels, where the trades are the purchases and then the sales."""
        instance("limits", limits, Limits | None, "a jh.Limits(size=100) or None")
        limits, columns = limits or Limits(), len(self.options)
        lower = one_each(
            "lower", -np.inf if limits.lower is None else limits.lower, columns, "options"
        )
        upper = one_each(
            "upper", np.inf if limits.upper is None else limits.upper, columns, "options"
        )
        self._check_order("lower limit", lower, "upper limit", upper)
        forced = float(np.abs(np.clip(0, lower, upper)).sum())
        if forced > (size := MAX_SIZE / 10 if limits.size is None else limits.size) * (1 + 1e-12):
            raise ValueError(
                f"the limits are infeasible: lower and upper force {forced:g} options to be "
                f"traded, but size allows {size:g}"
            )
        net, prices = np.kron([1, -1], np.eye(columns)), np.append(self.ask, -self.bid)
        rows = np.vstack([net, -net, np.ones(2 * columns), prices])
        totals = [np.inf if total is None else total for total in (limits.size, limits.budget)]
        levels = np.concatenate([upper, -lower, totals])
        rows, levels = rows[np.isfinite(levels)], levels[np.isfinite(levels)]
        if limits.budget is not None:
            _check_budget(rows, levels, size)
        return rows, levels

    def _check_order(self, low_name: str, lows: Array, high_name: str, highs: Array) -> None:
        for option, low, high in zip(self.options, lows, highs, strict=True):
            if low > high:
                raise ValueError(
                    f"{option!r} has a {low_name} of {low:g}, above its {high_name} of {high:g}"
                )

    def _portfolio(self, trades: Array) -> Portfolio:
        bought, sold = np.split(trades, 2)
        return Portfolio(self.options, bought - sold)

    def _quantities(self, hedge: Portfolio) -> Array:
        instance("hedge", hedge, Portfolio, "a jh.Portfolio")
        if hedge.stock:
            raise ValueError(f"the scenarios value options only, got {hedge.stock:g} shares")
        if hedge.contracts == self.options:
            return np.asarray(hedge.quantities)
        held = np.zeros(len(self.options))
        for option, quantity in zip(hedge.contracts, hedge.quantities, strict=True):
            if option not in self.options:
                raise ValueError(f"the hedge holds {option!r}, which is not among the options")
            held[self.options.index(option)] += quantity
        return held


def _check_budget(rows: Array, levels: Array, size: float) -> None:
    """Refuse a budget, the last constraint, that no hedge within the others can meet."""
    others = np.vstack([rows[:-1], np.ones(rows.shape[1])])
    cheapest = scipy.optimize.linprog(rows[-1], A_ub=others, b_ub=np.append(levels[:-1], size))
    if cheapest.success and cheapest.fun > levels[-1] + 1e-12 * abs(cheapest.fun):
        raise ValueError(
            f"the limits are infeasible: the cheapest hedge within them costs {cheapest.fun:g}, "
            f"but the budget is {levels[-1]:g} (with at most {size:,g} options traded)"
        )
