"""What a strategy is told at each date, and what it answers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from inspect import isclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from jhlib.checks import Array, Values, instance, number
from jhlib.contracts import SAME_TIME, Claim, Option
from jhlib.market import Market, World, check_market
from jhlib.numerics.spot_tables import Memo
from jhlib.pricing.european import Greeks
from jhlib.pricing.later_prices import Pricer

# A fixed list, or a rule (time, spot) -> list whose strikes may be arrays over the paths.
Options: TypeAlias = Sequence[Option] | Callable[[float, Array], Sequence[Option]]


@dataclass(frozen=True)
class Holdings:
    """Shares and options held against one claim sold. The rest of the money is in the bank.

    `options` has a row for each of `contracts`. Like `stock`, a row is one number or one for
    each path. `options=None` leaves the options already held as they are.

    >>> import jhlib as jh
    >>> Holdings(stock=0.5, options=[2.0], contracts=[jh.Put(90, 1)]).stock
    0.5
    """

    stock: Values = 0.0
    options: Values = None
    contracts: Sequence[Option] = ()


def check_options(options: Sequence[Option]) -> None:
    """Refuse anything but a list of options with one expiry each."""
    instance("options", options, list | tuple, "a list such as [jh.Put(90, 1)]")
    for option in options:
        instance("a hedging option", option, Option, "a contract such as jh.Put(90, 1)")
        if not isinstance(option.expiry, float):
            number("a hedging option's expiry", option.expiry)


def list_or_rule(options: Any) -> Options:
    """A strategy's `options`, checked: a rule as it is, or a fixed list as a tuple."""
    if callable(options) and not isclass(options):
        return options
    check_options(options)
    for option in options:
        number("the strike of an option in a fixed list", option.strike)
    return tuple(options)


@dataclass(frozen=True)
class State:
    """One trading date on a block of paths. Times and expiries count from the start of the run.

    `spot` and any `variance` have an entry for each path. Paths on which the claim has ended
    are not `alive`: they show today's spot, and what the strategy answers there is ignored.

    >>> import jhlib as jh
    >>> class StopLoss:
    ...     def holdings(self, state: State):
    ...         return 1.0 * (state.spot > state.claim.strike)
    >>> jh.holdings(StopLoss(), jh.Call(90, 1), jh.Market(jh.BlackScholes(0.2))).stock
    1.0
    """

    claim: Claim
    market: Market
    world: World | None
    dates: Array  # every trading date, then the end of the run
    date: int  # where in `dates` this one is
    spot: Array
    variance: Array | None
    alive: Array
    held: Holdings  # on arrival at this date; an exercised option is held no more
    next_step: float  # the next time at which the paths are looked at
    shared: Memo = field(repr=False)  # `shared.get(key, build)` builds once for the whole run
    memory: dict[Any, Any] = field(repr=False)  # the strategy's own, kept from date to date
    _wealth: Callable[[], Array] = field(repr=False)

    @property
    def time(self) -> float:
        return float(self.dates[self.date])

    @property
    def next_time(self) -> float:
        """The next trading date, or the end of the run."""
        return float(self.dates[self.date + 1])

    @property
    def wealth(self) -> Array:
        """The seller's cash, shares and options at market prices, in today's money."""
        return self._wealth()

    @property
    def pricer(self) -> Pricer:
        """The market's prices at any date."""
        return self.shared.get(("pricer", id(self.market)), lambda: Pricer(self.market))

    def price(self, contract: Claim | None = None) -> Array:
        """The market's price on each path of a contract, by default the claim."""
        return self.pricer.price(contract or self.claim, self.time, self.spot, self.variance)

    def greeks(self, contract: Claim | None = None) -> Greeks:
        """The price with its derivatives."""
        return self.pricer.greeks(contract or self.claim, self.time, self.spot, self.variance)

    def at(self, spot: Array, variance: Values = None) -> "State":
        """This date at other spots, say after a jump. Strikes broadcast against them."""
        return replace(self, spot=spot, variance=self.variance if variance is None else variance)

    def seen_by(self, market: Market | None, world: World | None) -> "State":
        """This date as seen by a hedger with beliefs of their own.

        One who brings a market is not told the true world: without a world of their own,
        they take that market's prices for the truth.
        """
        if market is None:
            return self if world is None else replace(self, world=world)
        if market.model.variance is not None and self.variance is None:
            return replace(self, market=market, world=world).at(
                self.spot, np.full(self.spot.shape, market.model.variance)
            )
        return replace(self, market=market, world=world)

    def listed(self, options: Options) -> list[Option]:
        """The options of a list or a rule that last until the paths are next looked at."""
        chosen = options(self.time, self.spot) if callable(options) else options
        check_options(chosen)
        lasting = [option for option in chosen if option.expiry > self.next_step - SAME_TIME]
        # Losing an option on the first date would leave it out of the whole run in silence.
        return list(chosen) if self.date == 0 else lasting

    def tabulate(
        self, rule: Callable[["State"], Array], tolerance: float = 1e-6, key: Hashable = None
    ) -> Array:
        """`rule(self)`, worked out on a grid once a date and interpolated along the paths.

        The rule may depend on the path only through its spot and variance, and returns an
        array whose last axis runs over the paths. It must be the same function or method at
        each call, or else come with a `key` that identifies it.
        """
        models = (self.market.model, (self.world or self.market).model)
        variance = self.variance if any(m.variance is not None for m in models) else None
        name = (rule if key is None else key, self.date, id(self.market), id(self.world))
        on_grid = self.shared.get(name, lambda: self._on_grid(rule))
        return self.shared.tabulated(
            name, on_grid, self.spot, variance, self.claim.strike, tolerance
        )

    def _on_grid(self, rule: Callable[["State"], Array]) -> Callable[[Array, Values], Array]:
        # A table outlives this block, so it must not keep the block's arrays alive.
        none = np.ones(0)
        bare = replace(
            self.at(none, none), alive=none, held=Holdings(), memory={}, _wealth=_no_wealth
        )

        def on_grid(spot: Array, variance: Values) -> Array:
            variance = None if variance is None else np.broadcast_to(variance, spot.shape)
            grid = replace(bare, spot=spot, variance=variance, alive=np.ones(spot.size, bool))
            return np.asarray(rule(grid), float)

        return on_grid


def _no_wealth() -> Array:
    raise ValueError("a tabulated rule may depend on the spot and the variance, not on wealth")


@runtime_checkable
class Strategy(Protocol):
    """Anything with this one method runs in the back-test."""

    def holdings(self, state: State) -> Values:
        """The shares to hold on each path until the next date, or a `Holdings`."""


@dataclass(frozen=True, kw_only=True)
class Believer:
    """A strategy whose hedger may bring a market and a world, right or wrong, of their own."""

    market: Market | None = None
    world: World | None = None

    def __post_init__(self) -> None:
        if self.market is not None:
            check_market(self.market)
        instance("world", self.world, World | None, "a jh.World(model, drift) or None")

    def view(self, state: State) -> State:
        """The state as this hedger sees it."""
        return state.seen_by(self.market, self.world)
