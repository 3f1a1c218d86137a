"""He et al.'s dynamic and semi-static hedges, and the tables that carry them along paths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, poisson

import jhlib as jh

MARKET = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425))
WORLD = MARKET.equilibrium_world(2)
JUMPY = jh.Market(jh.Merton(0.15, 1, -0.15, 0.1))
BATES = jh.Market(jh.Bates(0.04, 2, 0.04, 0.4, -0.6, 0.5, -0.15, 0.1))
STRADDLE, PUT = jh.Straddle(100, 1), jh.Put(100, 0.5)
CALLS = [jh.Call(strike, 0.25) for strike in (80, 90, 100, 110, 120)]
LONGER = [jh.Put(85, 0.75), jh.Put(100, 0.75), jh.Call(110, 0.75)]
BOTH = pytest.mark.parametrize("kind", [jh.JumpRisk, jh.SemiStatic])


class Watched:
    """Runs a strategy, and keeps what `look(state, holdings)` returns on each date."""

    def __init__(self, strategy, look):
        self.strategy, self.look, self.seen = strategy, look, []

    def holdings(self, state):
        wanted = self.strategy.holdings(state)
        self.seen.append(self.look(state, wanted))
        return wanted


def watch(strategy, look, claim, market, world=None, rebalances=4, paths=400):
    watched = Watched(strategy, look)
    jh.backtest(watched, claim, market, world, rebalances, paths)
    return watched.seen


def net(held, claim, market, greek="price"):
    """A greek of the hedged position, from the pricers alone."""
    stock = held.stock * {"price": market.spot, "delta": 1}.get(greek, 0)
    legs = [(claim, -1), *zip(held.contracts, held.options, strict=True)]
    return stock + sum(n * getattr(jh.greeks(c, market), greek) for c, n in legs)


def jump_change(held, claim, market, sizes):
    return net(held, claim, market.after(0, market.spot * sizes)) - net(held, claim, market)


def test_the_dynamic_hedge_solves_the_lagrange_system():
    law = WORLD.model.jumps
    score = np.linspace(-8, 9, 4001)
    sizes, weights = np.exp(law.mean + law.std * score), norm.pdf(score)
    after = MARKET.after(0, 100 * sizes)
    moves = [jh.price(c, after) - jh.price(c, MARKET) for c in (*CALLS, STRADDLE)]
    gains = np.array([100 * (sizes - 1), *moves[:-1]])
    deltas = np.array([[1, *(jh.greeks(c, MARKET).delta for c in CALLS)]])
    system = np.block([[weights * gains @ gains.T, deltas.T], [deltas, np.zeros((1, 1))]])
    right = [*(weights * gains @ moves[-1]), jh.greeks(STRADDLE, MARKET).delta]
    held = jh.holdings(jh.JumpRisk(CALLS), STRADDLE, MARKET, WORLD)
    assert [held.stock, *held.options] == pytest.approx(
        np.linalg.solve(system, right)[:6], abs=1e-5
    )


def test_as_many_options_as_jump_sizes_cancel_them_all():
    sizes = [0.5, 0.8, 1.3]
    held = jh.holdings(jh.JumpRisk(LONGER, neutral=sizes), PUT, JUMPY)
    assert jump_change(held, PUT, JUMPY, np.array(sizes)) == pytest.approx(0, abs=1e-6)
    assert net(held, PUT, JUMPY, "delta") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("entry", "model"), [("mean", WORLD.model), ("priced mean", MARKET.model)])
def test_the_mean_change_can_be_made_zero(entry, model):
    sizes, weights = model.jumps.nodes(1000)
    free, bound = (
        weights @ jump_change(jh.holdings(hedge, STRADDLE, MARKET, WORLD), STRADDLE, MARKET, sizes)
        for hedge in (jh.JumpRisk(CALLS[1:4]), jh.JumpRisk(CALLS[1:4], neutral=[entry]))
    )
    assert abs(bound) < 1e-5 < 1e-2 < abs(free)


def test_gamma_and_vega_can_be_made_zero():
    held = jh.holdings(jh.JumpRisk([*LONGER, CALLS[2]], neutral=["gamma", "vega"]), PUT, BATES)
    for greek in ("delta", "gamma", "variance_delta"):
        assert net(held, PUT, BATES, greek) == pytest.approx(0, abs=1e-6)


def test_too_many_constraints_never_cost_delta_neutrality():
    held = jh.holdings(jh.JumpRisk(LONGER[:1], neutral=[0.5, 1.5, "gamma"]), PUT, JUMPY)
    assert net(held, PUT, JUMPY, "delta") == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("options", "model"), [([], JUMPY.model), (LONGER, jh.BlackScholes(0.2))])
def test_without_options_or_without_jumps_it_is_the_delta_hedge(options, model):
    ours, delta = (
        jh.backtest(strategy, PUT, jh.Market(model), None, 6, 500).pnl
        for strategy in (jh.JumpRisk(options, every=2), jh.Delta())
    )
    assert ours == pytest.approx(delta, abs=1e-3)


def test_the_semi_static_hedge_is_a_regression_on_the_transition_density():
    model, market = WORLD.model, replace(MARKET, dividend=0.03)
    x, n = np.linspace(-4, 3, 14_001), np.arange(5)[:, None]
    mean = (WORLD.drift - 0.03 - model.compensator - 0.02) / 4 + n * model.jump_mean
    normals = norm.pdf(x, mean, np.sqrt(0.01 + n * model.jump_std**2))
    root = np.sqrt((poisson.pmf(n, model.intensity / 4) * normals).sum(axis=0))
    later, growth = market.after(0.25, 100 * np.exp(x)), np.exp(0.05 / 4)
    gains = [c.payoff(later.spot) - growth * jh.price(c, market) for c in CALLS]
    gains = np.array([later.spot * np.exp(0.03 / 4) - growth * 100, *gains])
    target = jh.price(jh.Straddle(100, 0.75), later) - growth * jh.price(STRADDLE, market)
    expected = np.linalg.lstsq((root * gains).T, root * target)[0]
    for nodes, tolerance in ((192, 5e-3), (2000, 1e-4)):
        held = jh.holdings(jh.SemiStatic(CALLS, nodes=nodes), STRADDLE, market, WORLD, rebalances=4)
        assert [held.stock, *held.options] == pytest.approx(expected, abs=tolerance)


def test_over_a_short_period_with_no_options_it_is_the_local_variance_hedge():
    held = jh.holdings(jh.SemiStatic([], nodes=1000), STRADDLE, MARKET, WORLD, rebalances=5000)
    local = jh.holdings(jh.LocalVariance(), STRADDLE, MARKET, WORLD)
    assert held.stock == pytest.approx(local.stock, abs=1e-3)


@pytest.mark.parametrize(
    ("claim", "market"),
    [
        (PUT, BATES),
        (PUT, jh.Market(jh.BarndorffNielsenShephard(0.04, 2, -2, 3, 0.04))),
        (PUT, jh.Market(jh.JumpToZero(0.2, 0.1))),
        (PUT, jh.Market(jh.Merton(lambda s, t: np.clip(20 / s, 0.05, 1), 1, -0.15, 0.1))),
        (jh.KnockOut(jh.Call(100, 0.5), down=90), JUMPY),
        (jh.KnockIn(PUT, down=85), JUMPY),
        (jh.KnockOut(jh.Call(100, 0.5), up=125, monitoring=24), JUMPY),
    ],
)
def test_a_semi_static_period_is_close_to_the_best_fit_to_simulated_pnl(claim, market):
    def first_period(strategy):
        return jh.backtest(strategy, claim, market, None, 1, 8000, steps=4, horizon=0.125).pnl

    bare = first_period(jh.Portfolio())
    each = [jh.Portfolio(stock=1), *(jh.Portfolio([option], [1]) for option in LONGER)]
    gains = np.transpose([first_period(one) - bare for one in each])
    best = np.linalg.lstsq(gains, -bare)[1][0] / bare.size
    assert np.mean(first_period(jh.SemiStatic(LONGER)) ** 2) < 1.1**2 * best


@BOTH
def test_a_claim_among_the_options_is_hedged_by_itself(kind):
    run = jh.backtest(kind([jh.Put(85, 0.5), PUT], cutoff=1e-6), PUT, JUMPY, None, 2, 500)
    assert np.abs(run.pnl).max() < 1e-3


@BOTH
def test_duplicates_share_a_holding_and_useless_options_get_none(kind):
    alone = jh.holdings(kind(LONGER[:2]), PUT, JUMPY)
    useless = [jh.Call(1e4, 0.75), jh.Call(0.01, 0.75)]
    crowd = jh.holdings(kind([*LONGER[:2], LONGER[1], *useless]), PUT, JUMPY)
    first, second = alone.options
    assert crowd.options == pytest.approx([first, second / 2, second / 2, 0, 0], abs=1e-6)
    assert crowd.stock == pytest.approx(alone.stock, abs=1e-6)


@BOTH
def test_strikes_that_coincide_after_a_crash_give_modest_holdings(kind):
    crashed = replace(MARKET, spot=np.geomspace(0.01, 60, 80))
    held = jh.holdings(kind(jh.ListedOptions()), STRADDLE, crashed, WORLD, rebalances=4)
    assert (held.contracts[0].strike == held.contracts[1].strike).any()
    assert np.abs(held.options).max() < 25


@BOTH
@pytest.mark.parametrize(
    ("options", "claim", "market", "tolerance"),
    [
        (jh.ListedOptions(), STRADDLE, MARKET, 1e-3),
        (jh.ListedOptions(spacing=0), STRADDLE, MARKET, 1e-3),
        (jh.ListedOptions([0.9, 1.1], spacing=0.01), STRADDLE, MARKET, 1e-3),
        (LONGER, jh.KnockOut(jh.Call(100, 0.5), down=90), JUMPY, 1e-2),
    ],
)
def test_the_tables_match_a_solution_on_each_path(kind, options, claim, market, tolerance):
    # Neither a step at the cut-off nor the error of the integral is to count as the table's.
    hedge = kind(options, cutoff=1e-6, nodes=192 if kind is jh.JumpRisk else 600)

    def error(state, wanted):
        return np.abs(np.vstack([wanted.stock, wanted.options]) - hedge.solve(state)).max(axis=0)

    errors = np.concatenate(watch(hedge, error, claim, market, paths=300)[1:])
    assert 0 < np.quantile(errors, 0.95) < tolerance
    assert errors.max() < 50 * tolerance


def test_the_tables_follow_a_stochastic_variance():
    hedge = jh.JumpRisk(LONGER[:2], nodes=32)

    def error(state, wanted):
        return np.abs(wanted.options - hedge.solve(state)[1:]).max()

    assert 0 < watch(hedge, error, PUT, BATES, rebalances=[0, 0.02], paths=150)[1] < 1e-3


def test_threads_do_not_change_the_result():
    hedge = jh.JumpRisk(jh.ListedOptions([0.9, 1.1]), nodes=32)
    one, two = (jh.backtest(hedge, PUT, JUMPY, None, 2, 40_000, threads=n).pnl for n in (1, 2))
    assert (one == two).all()


def test_the_quadratic_form_is_the_mean_square_change():
    hedge = jh.JumpRisk(jh.ListedOptions([0.85, 1.05]))
    sizes, weights = JUMPY.model.jumps.nodes()

    def both(state, _):
        form, psi = hedge.problem(state), np.array([0.7, -0.2])
        ours = form.constant - 2 * form.cross @ psi + form.gram @ psi @ psi
        shares = form.claim_delta - form.deltas @ psi
        after = state.at(sizes[:, None] * state.spot)
        legs = [(PUT, -1), *zip(form.contracts, psi, strict=True)]
        change = sum(n * (after.price(c) - state.price(c)) for c, n in legs)
        return ours, weights @ (change + shares * (after.spot - state.spot)) ** 2

    ours, direct = watch(hedge, both, PUT, JUMPY)[2]
    assert ours == pytest.approx(direct, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("top_up", [True, False])
def test_options_are_reset_on_schedule_and_at_expiry(top_up):
    def look(state, wanted):
        held = state.held if wanted.options is None else wanted
        legs = zip(held.contracts, held.options, strict=True)
        delta = wanted.stock + sum(n * state.greeks(c).delta for c, n in legs)
        return wanted.options is not None, np.abs(delta - state.greeks().delta).max() < 1e-3

    hedge = jh.JumpRisk(jh.ListedOptions([0.9, 1.1]), every=3, top_up=top_up)
    reset, neutral = np.transpose(watch(hedge, look, PUT, JUMPY, rebalances=8))
    assert np.flatnonzero(reset).tolist() == [0, 3, 4, 6]
    assert (neutral == (reset | top_up)).all()


@pytest.mark.parametrize("min_life", [0, 0.15])
def test_an_exercised_put_is_replaced_and_other_paths_are_left_alone(min_life):
    rule = jh.ListedOptions([1.0], kind="put", american=True, min_life=min_life)

    def look(state, wanted):
        if state.date == 0 or wanted.options is None:
            return 0
        gone = ~np.any(state.held.options, axis=0)
        before, now = (
            sum(n * c.strike for c, n in zip(h.contracts, h.options, strict=True))
            for h in (state.held, wanted)
        )
        assert now[~gone] == pytest.approx(before[~gone])
        strikes = now[gone] / np.sum(wanted.options, axis=0)[gone]
        assert np.abs(strikes - state.spot[gone]).max() < 2.5 + 1e-9
        return gone.sum()

    hedge = jh.JumpRisk(rule, every=5, top_up=False)
    assert sum(watch(hedge, look, jh.Put(100, 0.25), JUMPY, rebalances=5)) > 20


@BOTH
def test_options_cut_the_risk_of_an_american_put(kind):
    rule = jh.ListedOptions([0.85, 1, 1.1], cycle=0.5, kind="out of the money", american=True)
    ours, delta = (
        jh.backtest(strategy, jh.Put(100, 0.5, True), JUMPY, None, 5, 1000).pnl.std()
        for strategy in (kind(rule), jh.Delta())
    )
    assert ours < delta / 5


@BOTH
def test_a_hedger_uses_their_own_beliefs(kind):
    believer = jh.holdings(kind(CALLS, market=MARKET, world=WORLD), STRADDLE, JUMPY)
    assert believer.options == pytest.approx(
        jh.holdings(kind(CALLS), STRADDLE, MARKET, WORLD).options
    )
    run = jh.backtest(kind(LONGER, market=JUMPY), PUT, BATES, None, 2, 300)
    assert run.pnl.std() < jh.backtest(jh.Delta(), PUT, BATES, None, 2, 300).pnl.std()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jh.JumpRisk(PUT), "options must be a list"),
        (lambda: jh.JumpRisk(jh.ListedOptions), "options must be a list"),
        (lambda: jh.JumpRisk([jh.Put([90, 100], 1)]), "strike must be one number"),
        (lambda: jh.JumpRisk(CALLS, every=0), "every must be from 1"),
        (lambda: jh.JumpRisk(CALLS, cutoff=0), "cutoff must be"),
        (lambda: jh.JumpRisk(CALLS, weight=MARKET.model), "weight must be a law"),
        (lambda: jh.JumpRisk(CALLS, neutral="gamma"), "neutral must be a list"),
        (lambda: jh.JumpRisk(CALLS, neutral=["theta"]), "one of 'gamma'"),
        (lambda: jh.JumpRisk(CALLS, neutral=[-0.2]), "a jump size"),
        (lambda: jh.JumpRisk(CALLS, neutral=["vega"]), "stochastic variance"),
        (lambda: jh.JumpRisk(CALLS, weight=jh.DoubleExponentialJumps(0.5, 2, 5)), "finite E"),
        (lambda: jh.JumpRisk(lambda t, s: [jh.Put([90, 100], 1)]), "one for each of the 1 spots"),
        (lambda: jh.SemiStatic(CALLS), "last until the next trading date"),
        (lambda: jh.SemiStatic(jh.ListedOptions([80, 100])), "moneyness must be"),
        (lambda: jh.SemiStatic(jh.ListedOptions(kind="puts")), "kind must be"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jh.holdings(build(), STRADDLE, MARKET, rebalances=2)
