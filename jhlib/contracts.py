"""What is bought and sold. Times are in years from today; strikes and expiries broadcast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from jhlib.checks import (
    Array,
    Checked,
    Flag,
    Range,
    Values,
    common_shape,
    instance,
    number,
    numbers,
    plain,
)

MAX_EXPIRY = 100.0
SAME_TIME = 1e-9  # two times closer than this, in years, are one date

Level: TypeAlias = Annotated[float | Callable[[float], float] | None, Range(above=0)]


class Contract(Checked):
    """Anything that `price` accepts."""


class Prices(Protocol):
    """What a claim needs to know of a market in order to end."""

    def price(self, contract: "Claim", time: Values, spot: Array, variance: Values) -> Array: ...

    def exercise(self, contract: "Claim", time: float, spot: Array) -> Array: ...


class Ending(NamedTuple):
    """One way to end on a date: `where(spot)` it happens, and the cash `owed(spot, variance)`."""

    where: Callable[[Array], Array]
    owed: Callable[[Array, Values], Values]


class _Ends(Contract):
    """How an option ends, inside a barrier or not. The back-test and the dynamic program ask."""

    @property
    def exercisable(self: Any) -> bool:
        """Whether the holder may exercise before any barrier is crossed."""
        return bool(self.american) and not isinstance(self, KnockIn)

    @property
    def pays_at_touch(self: Any) -> bool:
        """Whether it is exercised as soon as it is in the money, as an American digital is."""
        return bool(self.exercisable and self.option.digital)

    def endings(self: Any, time: float, prices: Prices, looked: bool, last: bool) -> list[Ending]:
        """The ways to end on a date; the first that applies counts.

        `looked` says that any barrier is looked at. A claim that is still open is bought back if
        this is the `last` date of the run, or after a default.
        """
        payoff, everywhere = self.option.payoff, partial(np.ones_like, dtype=bool)
        if time > self.expiry - SAME_TIME:
            if isinstance(self, KnockIn):
                return [Ending(everywhere, lambda spot, _: self.rebate_at(self.expiry))]
            return [Ending(everywhere, lambda spot, _: payoff(spot))]
        value = partial(prices.price, self, time)
        bought = Ending(everywhere if last else lambda spot: spot == 0, value)
        if self.pays_at_touch:
            return [Ending(lambda spot: payoff(spot) > 0, lambda spot, _: 1.0), bought]
        if self.exercisable:
            return [Ending(partial(prices.exercise, self, time), lambda s, _: payoff(s)), bought]
        return [bought]

    def watched_levels(self: Any, time: float) -> tuple[float, float]:
        """(down, up): the prices that end the contract between two dates, if it reaches them."""
        if not self.pays_at_touch:
            return -np.inf, np.inf
        (side,) = self.option.sides
        inside = self.strike * (1 + 1e-9 * side)
        return (-np.inf, inside) if side > 0 else (inside, np.inf)

    def owed_on_crossing(
        self: Any,
        time: Values,
        spot: Array,
        variance: Values,
        prices: Prices,
        warned: Values = False,
    ) -> Values:
        """The cash owed on reaching a watched level, at one time or at one for each spot.

        The holder was `warned` of a touch, or of a look on a known date, but not of a jump.
        """
        return self.option.payoff(spot)


class _AroundOption(Contract):
    """A contract that takes its terms from an option inside it."""

    contract: "Option"

    @property
    def strike(self) -> Values:
        return self.contract.strike

    @property
    def expiry(self) -> Values:
        return self.contract.expiry

    @property
    def american(self) -> bool:
        return self.contract.american


@dataclass(frozen=True)
class Option(_Ends):
    """A payoff that depends on the price at exercise alone."""

    strike: Annotated[Values, Range(above=0)]
    expiry: Annotated[Values, Range(0, MAX_EXPIRY)]
    american: Flag = False

    # The payoff is a sum of legs: +1 is paid above the strike and -1 below it.
    sides: ClassVar[tuple[int, ...]] = ()
    digital: ClassVar[bool] = False
    monitoring_dates: ClassVar[None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        common_shape(strike=self.strike, expiry=self.expiry)

    def payoff(self, spot: Values) -> Values:
        """The cash paid on exercise at this price."""
        gaps = [side * (np.asarray(spot) - self.strike) for side in self.sides]
        return plain(sum(1.0 * (gap > 0) if self.digital else np.maximum(gap, 0) for gap in gaps))

    @property
    def option(self) -> "Option":
        """The option itself; a barrier contract answers with the one inside it."""
        return self

    def with_terms(self, strike: Values, expiry: Values) -> Self:
        """The same contract with another strike and expiry."""
        return replace(self, strike=strike, expiry=expiry)

    def same_series(self, other: "Option") -> bool:
        """Whether the two differ in their strikes at most."""
        same_terms = type(self) is type(other) and self.american == other.american
        return same_terms and abs(self.expiry - other.expiry) < SAME_TIME


class Call(Option):
    """Pays max(S - strike, 0).

    - `strike` is a price, in the money of the spot, and `expiry` is in years from today. Each is
      a number or an array; arrays broadcast against each other and against the market's spot.
    - `american=True` lets the holder exercise at any time up to expiry.

    >>> Call(strike=100, expiry=1).payoff(112)
    12.0
    """

    sides = (1,)


class Put(Option):
    """Pays max(strike - S, 0).

    - `strike` is a price, in the money of the spot, and `expiry` is in years from today. Each is
      a number or an array; arrays broadcast against each other and against the market's spot.
    - `american=True` lets the holder exercise at any time up to expiry.

    >>> Put(strike=[90, 110], expiry=1).payoff(100)
    array([ 0., 10.])
    """

    sides = (-1,)


class Straddle(Option):
    """Pays the distance between S and the strike. If American, both legs go at once.

    >>> Straddle(strike=100, expiry=1).payoff(93)
    7.0
    """

    sides = (1, -1)


class DigitalCall(Option):
    """Pays one unit of cash if S is above the strike.

    >>> DigitalCall(strike=100, expiry=1).payoff(112)
    1.0
    """

    sides = (1,)
    digital = True


class DigitalPut(Option):
    """Pays one unit of cash if S is below the strike.

    >>> DigitalPut(strike=100, expiry=1).payoff(112)
    0.0
    """

    sides = (-1,)
    digital = True


@dataclass(frozen=True)
class Barrier(_Ends, _AroundOption):
    """An option switched on or off when the price reaches or jumps over a level.

    A level, like the `rebate`, is a number or a function of the time in years. `monitoring` is
    None for continuous, or the number of equally spaced dates, the last at expiry, on which the
    price is looked at.
    """

    contract: Annotated[Option, "an option such as jh.Call(100, 1)"]
    up: Level = None
    down: Level = None
    rebate: Annotated[float | Callable[[float], float], Range(0)] = 0.0
    monitoring: Annotated[int | None, Range(1, 100_000)] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.up is None and self.down is None:
            raise ValueError("a barrier contract needs up=, down= or both, got neither")
        self.levels(0.0)

    @property
    def option(self) -> Option:
        """The option that the barrier switches on or off."""
        return self.contract

    @property
    def pays_at_touch(self) -> bool:
        """As for the option, unless a larger rebate is worth waiting for."""
        return super().pays_at_touch and self.rebate_at(np.linspace(0, self.expiry, 9)).max() <= 1

    def with_terms(self, strike: Values, expiry: Values) -> Self:
        """The same contract with another strike and expiry."""
        return replace(self, contract=self.contract.with_terms(strike, expiry))

    def rebate_at(self, time: Values) -> Values:
        """The rebate if it is paid at a time, or at each of an array of times."""
        rebate = self.rebate
        if not callable(rebate):
            return rebate if np.ndim(time) == 0 else np.full(np.shape(time), rebate)
        times, back = np.unique(time, return_inverse=True)
        paid = np.array([number(f"rebate({t:g})", rebate(t), 0) for t in times.tolist()])
        return plain(paid[back].reshape(np.shape(time)))

    @property
    def monitoring_dates(self) -> Array | None:
        """The dates on which the barrier is looked at, or None if it always is."""
        if self.monitoring is None:
            return None
        return number("expiry", self.expiry) * np.arange(1, self.monitoring + 1) / self.monitoring

    def levels(self, time: float) -> tuple[float, float]:
        """(down, up) at a date, with -inf or inf for a side that has no barrier."""
        down, up = (
            number(f"{name}({time:g})", level(time), above=0) if callable(level) else level
            for name, level in (("down", self.down), ("up", self.up))
        )
        down, up = -np.inf if down is None else down, np.inf if up is None else up
        if down >= up:
            raise ValueError(f"down must be below up, got down={down:g} and up={up:g}")
        return down, up

    def breached(self, spot: Values, time: float = 0.0) -> Values:
        """Whether a price is on or beyond a barrier."""
        down, up = self.levels(time)
        return (spot <= down) | (spot >= up)

    def watched_levels(self, time: float) -> tuple[float, float]:
        down, up = self.levels(time) if self.monitoring is None else (-np.inf, np.inf)
        low, high = super().watched_levels(time)
        return max(down, low), min(up, high)

    def endings(self, time: float, prices: Prices, looked: bool, last: bool) -> list[Ending]:
        def owed(spot: Array, variance: Values) -> Values:
            if self.exercisable and self.monitoring is None:  # exercised on the way there
                spot = np.clip(spot, *self.levels(time)) if time else spot
            return self.owed_on_crossing(time, spot, variance, prices, warned=time > 0)

        crossing = [Ending(partial(self.breached, time=time), owed)] if looked else []
        return crossing + super().endings(time, prices, looked, last)


class KnockOut(Barrier):
    """Dies at the barrier, and then pays the rebate at once.

    The holder of an American one exercises at the last moment, unless a jump gives no warning.

    >>> KnockOut(Call(100, 1), up=130).breached(131)
    True
    >>> KnockOut(Call(100, 1), up=130, rebate=lambda time: 5 * time).rebate_at(0.5)
    2.5
    """

    def owed_on_crossing(
        self, time: Values, spot: Array, variance: Values, prices: Prices, warned: Values = False
    ) -> Values:
        rebate = self.rebate_at(time) + np.zeros(np.shape(spot))
        if not self.american:
            return rebate
        if self.pays_at_touch:  # a jump into the money may have stopped short of the barrier
            pairs = np.broadcast(spot, time)
            knocked = [self.monitoring is None and self.breached(*pair) for pair in pairs]
            warned = warned | ~np.array(knocked, bool)
        # A touch is at its level only to rounding, which a digital would notice.
        return np.maximum(rebate, warned * self.option.payoff(np.round(spot, 11)))


class KnockIn(Barrier):
    """Comes alive at the barrier. If it never does, it pays the rebate at expiry.

    >>> KnockIn(Put(100, 1), down=80).levels(0)
    (80.0, inf)
    """

    def owed_on_crossing(
        self, time: Values, spot: Array, variance: Values, prices: Prices, warned: Values = False
    ) -> Values:
        return prices.price(self.option, time, spot, variance)


def one_touch_put(level: float, expiry: Values) -> KnockOut:
    """Pays one unit of cash as soon as the price is at or below `level`, if before expiry.

    With the level at 30% of the spot it is the equity default swap of He et al. (2005).

    >>> swap = one_touch_put(30, expiry=1)
    >>> swap.breached(29), swap.rebate
    (True, 1.0)
    """
    level = number("level", level, above=0)
    # A put that dies at its own strike never pays, which leaves only the rebate.
    return KnockOut(Put(level, expiry), down=level, rebate=1.0)


@dataclass(frozen=True)
class ForwardStart(_AroundOption):
    """A European call or put whose strike is a multiple of the price on the date `start`.

    The strike of `contract` is that multiple, and its expiry counts from today.

    >>> ForwardStart(Put(strike=1.0, expiry=1), start=0.5).expiry
    1.0
    """

    contract: Option
    start: Annotated[Values, Range(0)]

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("contract", self.contract, Call | Put, "a jh.Call or jh.Put such as jh.Put(1, 2)")
        check_european("a forward start", self.contract)
        numbers("a forward start's strike, a multiple of the price then,", self.strike, high=10)
        common_shape(strike=self.strike, expiry=self.expiry, start=self.start)
        if np.any(self.start > self.expiry):
            raise ValueError(f"start must not be after expiry {self.expiry}, got {self.start}")


Claim: TypeAlias = Option | Barrier


@dataclass(frozen=True)
class Holdings:
    """Shares and options held against one claim sold. The rest of the money is in the bank.

    `options` has a row for each of `contracts`. Like `stock`, a row is one number or one for
    each path. `options=None` leaves the options already held as they are.

    >>> Holdings(stock=0.5, options=[2.0], contracts=[Put(90, 1)]).stock
    0.5
    """

    stock: Values = 0.0
    options: Values = None
    contracts: Sequence[Option] = ()


def check_european(purpose: str, *claims: Claim, advice: str = "") -> None:
    """Refuse a contract that can be exercised early."""
    for claim in claims:
        if claim.american:
            raise ValueError(
                f"{purpose} needs European exercise, got {claim!r}; {advice}".strip("; ")
            )


def check_options(options: Sequence[Option], *, one_strike: bool = False) -> None:
    """Refuse anything but a list of options with one expiry each and, if asked, one strike."""
    instance("options", options, list | tuple, "a list such as [jh.Put(90, 1)]")
    for option in options:
        instance("an option in a list", option, Option, "a contract such as jh.Put(90, 1)")
        if not isinstance(option.expiry, float):
            number("a hedging option's expiry", option.expiry)
        if one_strike:
            number("a hedging option's strike", option.strike)


def check_lasting(options: Sequence[Option], until: float, what: str, argument: str) -> None:
    """Refuse an option that would expire before the time `what`, which `argument` sets."""
    for option in options:
        if option.expiry < until - SAME_TIME:
            raise ValueError(
                f"a hedging option must last until {what}, {until:g}, got an expiry of "
                f"{option.expiry:g}; raise {argument}="
            )


def check_claim(claim: Claim) -> None:
    """Refuse anything but one contract with time left to run."""
    instance("claim", claim, Claim, "a contract such as jh.Call(100, 1)")
    number("the claim's strike", claim.strike)
    number("the claim's expiry", claim.expiry, above=0)
