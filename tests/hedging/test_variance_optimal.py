"""The variance-optimal strategy against closed forms, a direct solution and the back-test."""

import numpy as np
import pytest

import jhlib as jh
from jhlib.hedging.variance_optimal import lattice

WORLD = jh.World(jh.Merton.from_total_volatility(0.3, 0.8, 1, -0.2), drift=0.15)
MARKET = jh.Market(WORLD.equilibrium_model(risk_aversion=1), spot=100, rate=0.1)
KOU = jh.Market(jh.Kou(0.15, 3, 0.3, 15, 8), rate=jh.ZeroCurve([0.5, 1], [0.02, 0.05]))
DEFAULT = jh.Market(jh.JumpToZero(0.2, 0.1), dividend=0.03), jh.World(jh.JumpToZero(0.2, 0.05), 0.1)
CALL, WINGS = jh.Call(100, 1), [jh.Put(85, 1), jh.Call(115, 0.5)]


def test_the_floor_in_the_market_of_grunewald_and_trautmann():
    floor = jh.VarianceOptimal().floor(CALL, MARKET, WORLD, 52)
    assert (f"{floor.capital:.4f}", f"{floor.error:.4f}") == ("18.9921", "4.8533")


def test_the_opportunity_of_the_stock_alone_has_a_closed_form():
    mean = np.exp((WORLD.drift - MARKET.rate) / 12)
    square = mean**2 * np.exp(WORLD.model.log_moment(2, 1 / 12)) - 2 * mean + 1
    floor = jh.VarianceOptimal().floor(CALL, MARKET, WORLD, 12)
    assert floor.opportunity == pytest.approx((1 - (mean - 1) ** 2 / square) ** 12, rel=1e-8)


def test_one_period_is_a_regression():
    model, options = jh.BlackScholes(0.25), [jh.Put(85, 1), jh.Call(115, 1)]
    market, world = jh.Market(model, dividend=0.02), jh.World(model, 0.12)
    z = np.linspace(-9, 9, 100_001)
    weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
    spot, discount = 100 * np.exp(0.1 - 0.25**2 / 2 + 0.25 * z), market.discount(1)
    gains = [discount * spot * np.exp(0.02) - 100]
    gains += [discount * o.payoff(spot) - jh.price(o, market) for o in options]
    columns, owed = np.column_stack([np.ones(z.size), *gains]), discount * CALL.payoff(spot)
    best = jh.least_squares(columns, owed, weights)
    floor = jh.VarianceOptimal(options).floor(CALL, market, world, 1)
    assert floor.capital == pytest.approx(best[0], abs=2e-4)
    assert floor.error == pytest.approx(np.sqrt(weights @ (columns @ best - owed) ** 2), abs=1e-3)

    best = jh.least_squares(columns[:, 1:], owed - jh.price(CALL, market), weights)
    held = jh.holdings(jh.VarianceOptimal(options), CALL, market, world, rebalances=1)
    assert [held.stock, *held.options] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    "claim",
    [
        jh.Straddle(90, 1),
        jh.DigitalPut(95, 1),
        jh.KnockOut(CALL, up=130, down=70, rebate=2, monitoring=12),
        jh.KnockIn(jh.Put(100, 1), down=85, rebate=1, monitoring=6),
    ],
)
@pytest.mark.parametrize("market", [KOU, DEFAULT[0]])
def test_without_a_risk_premium_the_best_capital_is_the_price(claim, market):
    floor = jh.VarianceOptimal(WINGS).floor(claim, market, rebalances=4)
    assert floor.capital == pytest.approx(jh.price(claim, market), abs=2e-3)
    assert floor.opportunity == pytest.approx(1, abs=1e-5)


def test_a_claim_that_can_be_copied_has_no_error_even_with_duplicates():
    copies = [jh.Put(100, 1), jh.Put(100, 1), jh.Straddle(100, 1)]
    floor = jh.VarianceOptimal(copies).floor(CALL, MARKET, WORLD, 6)
    assert floor.capital == pytest.approx(jh.price(CALL, MARKET), abs=1e-5)
    assert floor.error < 2e-3  # the ridge leaves a millionth of the spot on each date


@pytest.mark.parametrize(
    ("claim", "market", "world", "options", "premium"),
    [
        (CALL, MARKET, WORLD, [], 5.0),
        (CALL, MARKET, WORLD, WINGS, 22.0),
        (jh.Put(100, 1, american=True), *DEFAULT, WINGS, 11.0),
        (jh.Put(100, 1, american=True), KOU, jh.World(KOU.model, 0.15), [], 14.0),
        (jh.KnockOut(CALL, up=130, rebate=1, monitoring=9), MARKET, WORLD, WINGS, 4.0),
        (jh.KnockIn(jh.Put(100, 1), down=85, monitoring=12), *DEFAULT, [], 10.0),
    ],
)
def test_the_back_test_meets_the_floor(claim, market, world, options, premium):
    strategy = jh.VarianceOptimal(options)
    floor = strategy.floor(claim, market, world, 6)
    run = jh.backtest(strategy, claim, market, world, 6, 100_000, premium=premium).summary()
    value, error = run.loc["root mean square"]
    assert abs(value - floor.root_mean_square(premium)) < 4 * error < 0.1 * value
    value, error = run.loc["mean"]
    assert abs(value - floor.opportunity * (premium - floor.capital)) < 4 * error


def test_a_horizon_before_expiry():
    strategy, terms = jh.VarianceOptimal(WINGS), {"rebalances": [0, 0.1, 0.3], "horizon": 0.4}
    floor = strategy.floor(CALL, MARKET, WORLD, **terms)
    run = jh.backtest(strategy, CALL, MARKET, WORLD, **terms)
    value, error = run.summary().loc["root mean square"]
    assert abs(value - floor.root_mean_square(run.premium)) < 4 * error < 0.2 * value


def test_more_dates_and_more_options_never_hurt():
    rng = np.random.default_rng(1)
    for _ in range(4):
        model = jh.Merton(*rng.uniform([0.1, 0, -0.4, 0], [0.4, 3, 0.1, 0.3]))
        market, claim = jh.Market(model), jh.Put(rng.uniform(80, 120), 1)
        errors = [
            jh.VarianceOptimal(options).floor(claim, market, market.equilibrium_world(1), n).error
            for options, n in [((), 2), ((), 4), (WINGS[:1], 4), (WINGS, 4)]
        ]
        assert errors == sorted(errors, reverse=True)


def test_a_finer_grid_changes_little(monkeypatch):
    claims = CALL, jh.Put(100, 1, american=True), jh.KnockOut(CALL, up=130, monitoring=12)

    def floors():
        found = [jh.VarianceOptimal(WINGS).floor(claim, MARKET, WORLD, 12) for claim in claims]
        return np.array([(floor.capital, floor.error) for floor in found])

    usual = floors()
    monkeypatch.setattr(lattice, "NODES_PER_LIFE", 3 * lattice.NODES_PER_LIFE)
    assert usual == pytest.approx(floors(), rel=2e-3)


def test_spots_broadcast_and_immediate_exercise_leaves_nothing_to_hedge():
    put, strategy = jh.Put(100, 1, american=True), jh.VarianceOptimal()
    both = strategy.floor(put, MARKET.after(0, [30, 100]), WORLD, 4)
    one = strategy.floor(put, MARKET, WORLD, 4)
    assert both.capital == pytest.approx([70, one.capital])
    assert both.error == pytest.approx([0, one.error])


def test_a_hedger_with_a_model_of_their_own_runs_under_stochastic_variance():
    bates = jh.Market(jh.Bates(0.04, 2, 0.04, 0.3, -0.6, 1, -0.1, 0.1), spot=90)
    belief = jh.Market(jh.Merton(0.2, 1, -0.1, 0.1))
    held = jh.holdings(jh.VarianceOptimal(market=belief), CALL, bates, rebalances=4)
    right = jh.holdings(jh.VarianceOptimal(), CALL, belief.after(0, 90), rebalances=4)
    assert held.stock == pytest.approx(right.stock, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "claim", "market", "rebalances", "message"),
    [
        ([], CALL, jh.Market(jh.Bates(0.04, 2, 0.04, 0.3, -0.6)), 4, "one-factor"),
        ([], CALL, jh.Market(jh.BlackScholes(lambda s, t: 20 / s)), 4, "constant sigma"),
        ([], CALL, jh.Market(jh.Merton(0, 1, -0.1, 0.1)), 4, "sigma must be .* above 0"),
        ([], CALL, jh.Market(jh.Merton(1e-5, 1, -0.1, 0.1)), 4, "too small"),
        ([], CALL, jh.Market(jh.Kou(0.2, 1, 0.5, 1.5, 5)), 4, "infinite variance"),
        ([], jh.KnockOut(CALL, up=130), MARKET, 4, "monitoring="),
        ([], CALL, MARKET.after(0, 0), 4, "spot must be .* above 0"),
        ([], CALL, MARKET, 5_000, "too large"),
        ([jh.Put(90, 0.1)], CALL, MARKET, 4, "must last"),
        ([jh.Put(90, 1, american=True)], CALL, MARKET, 4, "European"),
        ([jh.Put(90, 1)] * 21, CALL, MARKET, 4, "from 0 to 20"),
    ],
)
def test_what_is_not_supported_is_named(options, claim, market, rebalances, message):
    with pytest.raises(ValueError, match=message):
        jh.VarianceOptimal(options).floor(claim, market, rebalances=rebalances)


def test_an_arbitrage_is_refused():
    market, world = jh.Market(jh.BlackScholes(0.4)), jh.World(jh.BlackScholes(0.1), 0.05)
    with pytest.raises(ValueError, match="arbitrage"):
        jh.VarianceOptimal([jh.Put(100, 1)]).floor(CALL, market, world, 52)


def test_rounding_does_not_decide_the_holdings_of_nearly_dependent_options():
    def pnl(sigma):
        world = jh.World(jh.Merton(sigma, 0.5, -0.2, 0.1), drift=0.15)
        market = jh.Market(world.equilibrium_model(2), dividend=0.02)
        strategy = jh.VarianceOptimal([jh.Put(80, 0.5), jh.Put(90, 0.5)])
        fees = jh.Costs(0.001, 0.01)  # which see even a holding that carries no risk
        return jh.backtest(strategy, jh.Call(100, 0.5), market, world, 6, 2000, costs=fees).pnl

    np.testing.assert_allclose(pnl(0.15), pnl(0.15 + 1e-15), rtol=0, atol=2e-5)
