"""Prices as averages over simulated paths, with their standard errors."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jhlib.checks import Array, Values, count, instance, plain
from jhlib.contracts import Barrier, Claim, KnockIn, KnockOut, check_european
from jhlib.market import Market, check_market
from jhlib.progress import tracked
from jhlib.simulation.blocks import MAX_PATHS, Block, map_blocks
from jhlib.simulation.passage import block_passages, step_times
from jhlib.simulation.walk import check_work


@dataclass(frozen=True)
class Estimate:
    """A simulated price and its standard error."""

    price: Values
    standard_error: Values


def _block_moments(claim: Barrier, market: Market, steps: int | None, block: Block) -> Array:
    """For each strike, the block's size, mean discounted payoff and sum of squared deviations."""
    record = block_passages(claim, market, None, steps, np.array([claim.expiry]), block)
    option, spot = claim.option, record.spot_on[claim.expiry]
    pays = record.crossed if isinstance(claim, KnockIn) else ~record.crossed
    rebate = claim.rebate_at(record.time) * market.discount(record.time)
    discount, moments = market.discount(claim.expiry), []
    for strike in option.strike:
        cash = np.where(pays, discount * replace(option, strike=strike).payoff(spot), rebate)
        moments.append((block.size, cash.mean(), block.size * cash.var()))
    return np.transpose(moments)


def _lacks_variance(claim: Claim, market: Market, expiry: float) -> bool:
    """Whether the payoff grows with the price, and the price has no second moment."""
    capped = isinstance(claim, KnockOut) and claim.up is not None
    if capped or claim.option.digital or 1 not in claim.option.sides:
        return False
    model = market.model
    if model.scale_free:
        return bool(np.isinf(model.log_moment(2.0, expiry)))
    return bool(model.intensity and np.isinf(model.one_factor("this").jumps.moment(2.0)))


def simulated_price(
    contract: Claim,
    market: Market,
    paths: int = 100_000,
    seed: int = 1,
    *,
    steps: int | None = None,
    threads: int | None = None,
) -> Estimate:
    """The Monte Carlo price of a European or barrier contract under any model.

    Continuous barriers get the bridge correction of `first_passages`. With a constant volatility
    and at most one fixed barrier there is no bias. Otherwise the standard error leaves out the
    error of the time step: raise `steps` to see it. Strikes of one expiry share their paths.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.2, 1, -0.5, 0.4))
    >>> estimate = jh.simulated_price(jh.Call(100, 1), market)
    >>> abs(estimate.price - 23.8209) < 3 * estimate.standard_error
    True
    """
    instance("contract", contract, Claim, "an option, a jh.KnockOut or a jh.KnockIn")
    check_market(market, one_spot=True)
    check_european("simulation", contract, advice="jh.price values it under a one-factor model")
    paths = count("paths", paths, 2, MAX_PATHS)
    strikes, expiries = np.broadcast_arrays(contract.strike, contract.expiry)
    price, squares = np.empty(strikes.shape), np.empty(strikes.shape)
    # A plain option is one whose barrier is out of reach.
    claim = contract if isinstance(contract, Barrier) else KnockOut(contract, 1e300, monitoring=1)
    longest = claim.with_terms(1.0, expiries.max(initial=0))
    check_work(market.model, step_times(longest, steps), paths * np.unique(expiries).size)
    if expiries.size and _lacks_variance(contract, market, longest.expiry):
        warnings.warn(
            f"the payoff of {contract!r} has no finite variance under {market.model!r}, so the "
            "standard error means nothing and the price is likely to be too low; use jh.price",
            stacklevel=2,
        )
    for expiry in tracked("expiries", np.unique(expiries).tolist()):
        chosen = expiries == expiry
        work = partial(_block_moments, claim.with_terms(strikes[chosen], expiry), market, steps)
        sizes, means, within = np.stack([*map_blocks(work, paths, expiry, seed, threads)], axis=1)
        price[chosen] = mean = (sizes * means).sum(axis=0) / paths
        squares[chosen] = (within + sizes * (means - mean) ** 2).sum(axis=0)
    return Estimate(plain(price), plain(np.sqrt(squares / (paths - 1) / paths)))
