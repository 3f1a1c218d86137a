"""What a strategy is told at each date, and what it answers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from inspect import isclass
from typing import Annotated, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from jhlib.checks import Array, Checked, Values
from jhlib.contracts import SAME_TIME, Claim, Holdings, Option, check_options
from jhlib.market import Market, World
from jhlib.models.base import Model
from jhlib.numerics.memo import Memo, Name, by_value
from jhlib.numerics.spot_tables import DOUBLING, Layout, tabulated
from jhlib.pricing.european import Greeks
from jhlib.pricing.later_prices import Pricer
from jhlib.pricing.portfolio import Portfolio, Sold, legs_of

# A fixed list, or a rule (time, spot) -> list whose strikes may be arrays over the paths.
Options: TypeAlias = Sequence[Option] | Callable[[float, Array], Sequence[Option]]


def list_or_rule(name: str, options: Any) -> Options:
    """A strategy's `options`, checked: a rule as it is, or a fixed list as a tuple."""
    if callable(options) and not isclass(options):
        return options
    check_options(options, one_strike=True)
    return tuple(options)


@dataclass(frozen=True)
class State:
    """One trading date on a block of paths. Times and expiries count from the start of the run.

    `spot` and any `variance` have an entry for each path. Paths on which the claim has ended
    are not `alive`: they show today's spot, and what the strategy answers there is ignored.
    In a portfolio's `claim`, a leg that has ended has a quantity of 0; where that differs between
    paths, `quantities` has a row for each leg and a column for each path.

    >>> import jhlib as jh
    >>> class StopLoss:
    ...     def holdings(self, state: State):
    ...         return 1.0 * (state.spot > state.claim.strike)
    >>> jh.holdings(StopLoss(), jh.Call(90, 1), jh.Market(jh.BlackScholes(0.2))).stock
    1.0
    """

    claim: Sold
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
    _wealth: Callable[[], tuple[Array, Array]] = field(repr=False)

    @property
    def time(self) -> float:
        return float(self.dates[self.date])

    @property
    def next_time(self) -> float:
        """The next trading date, or the end of the run."""
        return float(self.dates[self.date + 1])

    @property
    def next_expiry(self) -> float:
        """That of the claim, or of the first of its legs that has yet to expire."""
        expiries = (leg.expiry for leg, _ in legs_of(self.claim))
        return float(min((e for e in expiries if e > self.time + SAME_TIME), default=self.time))

    @property
    def wealth(self) -> Array:
        """The seller's cash, shares and options at market prices, in today's money."""
        gross, paid = self._wealth()
        return gross - paid

    @property
    def wealth_before_costs(self) -> Array:
        """What `wealth` would be had every trade been free."""
        return self._wealth()[0]

    @property
    def setting(self) -> Name:
        """A key for `shared.table`: everything about this date that is the same on all paths."""
        return by_value(
            (self.claim, self.market, self.world, self.dates, self.date, self.next_step)
        )

    @property
    def relevant_variance(self) -> Array | None:
        """The variance, if the prices or the world that this hedger sees depend on it."""
        models = (self.market.model, (self.world or self.market).model)
        return self.variance if any(model.variance is not None for model in models) else None

    @cached_property
    def pricer(self) -> Pricer:
        """The market's prices at any date."""
        return Pricer(self.market, self.shared)

    def price(self, contract: Sold | None = None) -> Array:
        """The market's price on each path of a contract, by default the claim."""
        return self.pricer.price(contract or self.claim, self.time, self.spot, self.variance)

    def greeks(self, contract: Sold | None = None) -> Greeks:
        """The price with its derivatives."""
        return self.pricer.greeks(contract or self.claim, self.time, self.spot, self.variance)

    def at(self, spot: Array, variance: Values = None) -> "State":
        """This date at other spots, say after a jump. Strikes broadcast against them."""
        return replace(self, spot=spot, variance=self.variance if variance is None else variance)

    def on(self, paths: Array | slice) -> "State":
        """This date with the spot, the variance and the claim of some of its paths."""
        part = self.at(self.spot[paths], None if self.variance is None else self.variance[paths])
        if isinstance(claim := self.claim, Portfolio) and claim.quantities.ndim == 2:
            return replace(part, claim=claim.remaining(claim.quantities[:, paths], claim.stock))
        return part

    def single(self, strategy: str) -> Claim:
        """The claim, for a strategy that cannot hedge a portfolio."""
        if isinstance(self.claim, Portfolio):
            raise ValueError(
                f"{strategy} hedges one contract, got a Portfolio; jh.Delta, jh.LocalVariance, "
                "jh.MinimumVariance, jh.JumpRisk and jh.SemiStatic take one"
            )
        return self.claim

    def by_open_legs(self, rule: Callable[["State"], Array]) -> Array:
        """`rule`, applied in turn to each set of paths on which the same legs are open."""
        claim = self.claim
        if not (isinstance(claim, Portfolio) and claim.quantities.ndim == 2):
            return rule(self)
        patterns = np.packbits(claim.quantities != 0, axis=0)
        order = np.lexsort(patterns)
        changes = np.flatnonzero(np.diff(patterns[:, order]).any(axis=0))
        parts = []
        for paths in np.split(order, changes + 1):
            left = claim.remaining(claim.quantities[:, paths[0]], claim.stock)
            parts.append(rule(replace(self.on(paths), claim=left)))
        return np.concatenate(parts, axis=-1)[..., np.argsort(order)]

    def seen_by(self, market: Market | None, world: World | None) -> "State":
        """This date as seen by a hedger with beliefs of their own.

        One who brings a market is not told the true world: without a world of their own,
        they take that market's prices for the truth.
        """
        if market is None:
            return self if world is None else replace(self, world=world)
        variance = self.variance
        if variance is None and market.model.variance is not None:
            variance = np.full(self.spot.shape, market.model.variance)
        return replace(self, market=market, world=world, variance=variance)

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

        def read(part: State) -> Array:
            # A key tells one rule from another in this run, and promises nothing about the next.
            name = rule if key is None else Name(key, lasting=False), part.setting, tolerance
            exact, variance = partial(part._on_grid, rule), part.relevant_variance
            layout = Layout(legs_of(part.claim)[0][0].strike * DOUBLING, tolerance)
            life = part.next_expiry - part.time
            return tabulated(part.shared, name, exact, part.spot, variance, layout, life)

        return self.by_open_legs(read)

    def _on_grid(self, rule: Callable[["State"], Array], spot: Array, variance: Values) -> Array:
        variance = None if variance is None else np.broadcast_to(variance, spot.shape)
        bare = replace(self, held=Holdings(), memory={}, _wealth=_no_wealth)
        grid = replace(bare, spot=spot, variance=variance, alive=np.ones(spot.size, bool))
        return np.asarray(rule(grid), float)


def _no_wealth() -> tuple[Array, Array]:
    raise ValueError("a tabulated rule may depend on the spot and the variance, not on wealth")


@runtime_checkable
class Strategy(Protocol):
    """Anything with this one method runs in the back-test."""

    def holdings(self, state: State) -> Values:
        """The shares to hold on each path until the next date, or a `Holdings`."""


@dataclass(frozen=True, kw_only=True)
class Believer(Checked):
    """A strategy whose hedger may bring beliefs, right or wrong, of their own.

    A `model` takes the place of the market's, at the true rate and dividend. A whole `market`
    brings its own rate and dividend too. A `world` is how the hedger thinks the stock moves.
    """

    market: Annotated[Market | None, "a jh.Market; give a model alone as model="] = None
    world: Annotated[World | None, "a jh.World(model, drift) or None"] = None
    model: Annotated[Model | None, "a model such as jh.BlackScholes(0.2)"] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.market is not None and self.model is not None:
            raise ValueError(f"give model= or market=, not both; got {self.model!r} and a market")

    def view(self, state: State) -> State:
        """The state as this hedger sees it."""
        own = self.market if self.model is None else replace(state.market, model=self.model)
        return state.seen_by(own, self.world)

    @property
    def _terms(self) -> Name:
        """A key for `shared.table`: the same for equal strategies."""
        return by_value(self)
