from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jhlib as jh
from jhlib.hedging.dynamic.exposures import exposures
from jhlib.hedging.dynamic.minimum_variance import risk_factor

BULLISH = jh.Market(jh.Merton(0.1, 5, -0.05, 0.1), spot=1, rate=0)
FEARFUL = jh.Market(jh.Merton(0.1, 10, -0.2, 0.2), spot=1, rate=0)
MARKET = jh.Market(jh.Merton(0.2, 1, -0.2, 0.15), spot=100, rate=0.05, dividend=0.01)
LOCAL = jh.Merton(lambda spot, time: 20 / np.clip(spot, 40, 250), 1, -0.2, 0.15)
BATES = jh.Bates(0.04, 2, 0.05, 0.5, -0.6, 1, -0.15, 0.1)
BNS = jh.BarndorffNielsenShephard(0.04, kappa=2, rho=-2, intensity=3, variance_jump=0.04)
CALL, PUT = jh.Call(100, 1), jh.Put(90, 1)


def held(options, claim=CALL, market=MARKET, **keywords):
    found = jh.holdings(jh.MinimumVariance(options, **keywords), claim, market)
    return np.array([found.stock, *found.options])


@pytest.mark.parametrize(
    ("market", "alone", "both"),
    [(BULLISH, -0.760753, [-0.330986, 0.871940]), (FEARFUL, -0.484335, [-0.060389, 1.081641])],
)
def test_the_papers_put_against_a_separate_implementation(market, alone, both):
    claim = jh.Put(1.2, 1)
    assert held([], claim, market) == pytest.approx([alone], abs=1e-6)
    assert held([jh.Put(1, 1)], claim, market) == pytest.approx(both, abs=1e-6)


@pytest.mark.parametrize(
    "model", [MARKET.model, jh.Kou(0.2, 3, 0.3, 10, 5), jh.JumpToZero(0.2, 0.1)]
)
def test_the_stock_alone_is_local_risk_minimisation_under_q(model):
    market = replace(MARKET, model=model, spot=[70, 100, 130])
    by_fourier = jh.holdings(jh.LocalRisk(), CALL, market, jh.World(model, drift=0.05)).stock
    assert held([], market=market)[0] == pytest.approx(by_fourier, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (BATES, CALL),
        (BNS, CALL),
        (LOCAL, CALL),
        (MARKET.model, jh.Put(100, 1, american=True)),
        (MARKET.model, jh.KnockOut(CALL, down=80)),
        (MARKET.model, jh.KnockIn(jh.Put(100, 1), down=80)),
    ],
)
def test_what_is_left_is_uncorrelated_with_each_instrument_over_a_simulated_step(model, claim):
    market, step = jh.Market(model, rate=0), 0.004
    sample = jh.simulate(market, horizon=step, steps=1, paths=60_000)
    spot = sample.spot[:, 1]

    def change(contract):
        if model.variance is None:
            return jh.solve(contract, market).price(step, spot) - jh.price(contract, market)
        later = market.after(step, spot, sample.variance[:, 1].round(4))
        return jh.price(replace(contract, expiry=1 - step), later) - jh.price(contract, market)

    moves = np.array([spot - 100, change(PUT)])
    products = moves * (held([PUT], claim, market) @ moves - change(claim))
    assert (np.abs(products.mean(axis=1)) < 4 * products.std(axis=1) / np.sqrt(spot.size)).all()


def test_barndorff_nielsen_shephard_ratio():
    market, claim = jh.Market(BNS, spot=1, rate=0), jh.Call(1, 0.5)
    assert held([], claim, market) == pytest.approx([0.4585], abs=5e-5)
    calm = replace(market, model=replace(BNS, rho=0))
    assert held([], claim, calm) == pytest.approx([jh.greeks(claim, calm).delta], abs=1e-9)


def test_hestons_model_has_closed_forms():
    market = replace(MARKET, model=replace(BATES, intensity=0))
    claim, option = jh.greeks(CALL, market), jh.greeks(PUT, market)
    leverage = BATES.rho * BATES.vol_of_vol * claim.variance_delta / 100
    assert held([], market=market) == pytest.approx([claim.delta + leverage])
    puts = claim.variance_delta / option.variance_delta
    assert held([PUT], market=market) == pytest.approx([claim.delta - puts * option.delta, puts])


def test_with_a_ridge_hestons_hedge_solves_the_normal_equations():
    # An exact hedge does not depend on the size of the variance's own risk. A penalised one does.
    market = replace(MARKET, model=replace(BATES, intensity=0))
    claim, put = jh.greeks(CALL, market), jh.greeks(PUT, market)
    sizes = np.sqrt(BATES.v0) * np.array([100, BATES.vol_of_vol])  # of dS and dv
    covariance = np.outer(sizes, sizes) * [[1, BATES.rho], [BATES.rho, 1]]
    slopes = np.array([[1, 0], [put.delta, put.variance_delta]])
    matrix = slopes @ covariance @ slopes.T + 5 * np.eye(2)
    right = slopes @ covariance @ [claim.delta, claim.variance_delta]
    assert held([PUT], market=market, ridge=5) == pytest.approx(np.linalg.solve(matrix, right))


def test_a_default_is_hedged_exactly_by_one_option():
    market = replace(MARKET, model=jh.JumpToZero(0.2, 0.1))
    (shares, puts), claim, put = (
        held([PUT], market=market),
        *(jh.greeks(contract, market) for contract in (CALL, PUT)),
    )
    assert shares + puts * put.delta == pytest.approx(claim.delta)
    on_default = -100 * shares + puts * (90 * market.discount(1) - put.price)
    assert on_default == pytest.approx(-claim.price)


def test_the_ridge_is_the_papers():
    class NormalEquations:
        def holdings(self, state):
            sizes, _, rates = MARKET.model.jump_nodes()
            moves = exposures(state, [PUT], sizes, 0 * sizes)[..., 0]
            a, jumps = 0.2 * 100 * moves[:-1, 0], moves[:-1, 2:]
            matrix = np.outer(a, a) + jumps * rates @ jumps.T + 5 * np.eye(2)
            right = a * 0.2 * 100 * moves[-1, 0] + jumps * rates @ moves[-1, 2:]
            stock, puts = np.linalg.solve(matrix, right)
            return jh.Holdings(stock, [puts], [PUT])

    exact = jh.holdings(NormalEquations(), CALL, MARKET)
    assert held([PUT], ridge=5) == pytest.approx([exact.stock, *exact.options])


def test_duplicates_share_and_useless_options_are_not_held():
    shares, puts = held([PUT])
    assert held([PUT, PUT]) == pytest.approx([shares, puts / 2, puts / 2])
    useless = [jh.Call(1e5, 1), jh.Put(1e-3, 1), jh.Call(1e-3, 1)]
    assert held([PUT, *useless]) == pytest.approx([shares, puts, 0, 0, 0], abs=1e-5)
    smooth = replace(MARKET, model=jh.BlackScholes(0.2))
    delta = jh.greeks(CALL, smooth).delta
    assert held([PUT], market=smooth) == pytest.approx([delta, 0], abs=1e-6)
    assert held([jh.Put(200, 1, american=True)]) == pytest.approx([*held([]), 0])


@settings(max_examples=25)
@given(
    st.lists(st.floats(5, 400), min_size=1, max_size=4),
    st.floats(0.002, 2),
    st.sampled_from([MARKET.model, jh.JumpToZero(0.2, 0.1), jh.Kou(0.2, 3, 0.3, 10, 5)]),
)
def test_holdings_stay_within_their_limit(strikes, expiry, model):
    market = replace(MARKET, model=model, spot=[1, 60, 100, 140, 1000])
    found = held([jh.Put(strike, expiry) for strike in strikes], market=market)
    assert np.isfinite(found).all()
    assert np.abs(found[1:]).max() <= 100


def test_holdings_do_not_depend_on_the_unit_of_money():
    small = replace(MARKET, spot=1)
    found = held([jh.Put(0.9, 1), jh.DigitalPut(0.7, 1)], jh.Call(1, 1), small)
    assert held([PUT, jh.DigitalPut(70, 1)]) == pytest.approx(found * [1, 1, 100], rel=1e-6)


def test_a_crossed_barrier_stays_crossed():
    below = replace(MARKET, spot=79)
    assert not held([PUT], jh.KnockOut(CALL, down=80), below).any()
    alive = held([PUT], jh.KnockIn(CALL, down=80), below)
    assert alive == pytest.approx(held([PUT], CALL, below), abs=1e-3)


def test_a_jump_just_after_a_monitoring_date_does_not_knock_out():
    seen = []

    class Watch:
        def holdings(self, state):
            seen.append(
                exposures(state.at(np.array([100.0])), [], np.array([0.79]), np.zeros(1))[-1, 2]
            )
            return 0.0

    jh.backtest(Watch(), jh.KnockOut(CALL, down=80, monitoring=2), MARKET, rebalances=2, paths=50)
    before, after = jh.price(jh.Call(100, 0.5), replace(MARKET, spot=[100, 79]))
    assert seen[1].item() == pytest.approx(after - before, abs=2e-3)


def test_the_hedgers_own_market_is_used_and_the_world_is_not():
    for own, true in (MARKET.model, BATES), (BATES, MARKET.model):
        strategy = jh.MinimumVariance([PUT], market=replace(MARKET, model=own))
        found = jh.holdings(strategy, CALL, replace(MARKET, model=true), jh.World(true, 0.2))
        expected = held([PUT], market=replace(MARKET, model=own))
        assert [found.stock, *found.options] == pytest.approx(expected)


@dataclass
class Audited:
    """Compares the tables with a direct solution on a few of the paths."""

    strategy: jh.MinimumVariance
    worst_holding: float = 0.0
    worst_variance: float = 0.0

    def holdings(self, state):
        found = self.strategy.holdings(state)
        few = np.append(np.arange(60), np.argsort(state.spot)[[0, -1]])
        part = state.on(few)
        direct = self.strategy.holdings(part)  # too few paths for a table
        exact = np.array([direct.stock, *direct.options])
        error = np.array([found.stock, *found.options])[:, few] - exact
        factor = risk_factor(part, direct.contracts, state.market.model)
        added = np.einsum("pij,jp->pi", factor[..., :-1], error)
        left = np.einsum("pij,jp->pi", factor[..., :-1], exact) - factor[..., -1]
        self.worst_holding = max(self.worst_holding, np.max(abs(error) / np.maximum(abs(exact), 1)))
        self.worst_variance = max(self.worst_variance, np.sum(added**2) / np.sum(left**2))
        return found


@pytest.mark.parametrize(
    ("model", "claim", "options"),
    [
        (MARKET.model, CALL, [PUT, jh.Call(115, 1)]),
        (MARKET.model, CALL, lambda t, spot: [jh.Put(0.9 * spot, t + 0.5)]),
        (MARKET.model, CALL, lambda t, spot: [jh.Put(np.round(spot / 10) * 10, 1)]),
        (MARKET.model, CALL, lambda t, spot: [jh.Put(10 * np.sqrt(spot), 1)]),
        (MARKET.model, jh.KnockOut(jh.Put(100, 1), up=120), [PUT]),
        (MARKET.model, jh.Put(100, 1, american=True), [jh.Put(90, 1, american=True)]),
        (LOCAL, CALL, lambda t, spot: [jh.Put(np.where(spot > 100, 110, 90), 1)]),
        (BATES, CALL, [PUT]),
        (BNS, CALL, []),
    ],
)
def test_interpolation_error(model, claim, options):
    audit = Audited(jh.MinimumVariance(options))
    dates = [0, 0.5] if model.variance else [0, 0.5, 0.95]
    jh.backtest(audit, claim, replace(MARKET, model=model), rebalances=dates, paths=1500)
    assert 0 < audit.worst_holding < 0.02
    assert audit.worst_variance < 1e-3


def test_strikes_that_pass_each_other_still_beat_either_alone():
    def risk(options):
        strategy = jh.MinimumVariance(options)
        return jh.backtest(strategy, CALL, MARKET, rebalances=8, paths=3000).pnl.std()

    both = risk(lambda t, spot: [jh.Put(0.9 * spot, 1), PUT])  # one put at a spot of 100
    assert both < min(risk([PUT]), risk(lambda t, spot: [jh.Put(0.9 * spot, 1)]))


def test_strikes_that_coincide_after_a_crash_still_beat_the_stock_alone():
    def listed(t, spot):  # strikes come in tens, so below a spot of 15 all three are 10
        return [jh.Put(10 * np.maximum(np.round(k * spot / 10), 1), 1) for k in (0.6, 0.8, 1)]

    market = replace(MARKET, model=jh.Merton(0.2, 1, -2, 0.5))
    with_puts, alone = (
        jh.backtest(jh.MinimumVariance(options), CALL, market, rebalances=6, paths=1000).pnl
        for options in (listed, [])
    )
    assert np.isfinite(with_puts).all()
    assert with_puts.std() < alone.std()


def test_a_claim_hedges_itself():
    run = jh.backtest(jh.MinimumVariance([CALL]), CALL, MARKET, rebalances=4, paths=2000)
    assert np.abs(run.pnl).max() < 1e-2


def test_an_option_that_expires_is_dropped_and_defaults_are_survived():
    market = replace(MARKET, model=jh.JumpToZero(0.2, 0.3))
    risks = [
        jh.backtest(jh.MinimumVariance(options), CALL, market, rebalances=12, paths=4000).pnl.std()
        for options in ([], [jh.Put(90, 0.5)], [PUT])
    ]
    assert risks[0] > risks[1] > risks[2]


def test_bad_input():
    with pytest.raises(ValueError, match="ridge must be a finite number at least 0"):
        jh.MinimumVariance(ridge=-1)
    with pytest.raises(TypeError, match="options must be a list"):
        jh.MinimumVariance(PUT)
    with pytest.raises(TypeError, match="strike must be one number"):
        held([jh.Put([80, 90], 1)])
    with pytest.raises(ValueError, match="infinite variance"):
        held([], market=replace(MARKET, model=jh.Kou(0.2, 1, 0.3, 1.5, 5)))
