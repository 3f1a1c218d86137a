"""Objects that a user might have pickled, and a number that uses each of them whole.

Run under a release, as a script, it writes that release's pickle and its import paths.
"""

import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np

import jhlib as jh
import jhlib.notebook

CALL, PUTS = jh.Call(100, 0.5), [jh.Put(80, 0.5), jh.Put(90, 0.5)]
WORLD = jh.World(jh.Merton(0.15, 0.5, -0.2, 0.1), drift=0.15)
MARKET = jh.Market(WORLD.equilibrium_model(2), 100, 0.05, 0.02)


def objects():
    spline = jh.SplineVolatility([50, 150], [0], [[0.3], [0.2]])
    models = [
        jh.BlackScholes(spline),
        jh.Kou(0.2, 3, 0.3, 10, 5),
        jh.JumpToZero(0.2, 0.05),
        jh.JumpDiffusion(0.2, 1, jh.FixedJumps(0.8)),
        jh.JumpDiffusion(0.2, 1, jh.TabulatedJumps([0.5, 0.8, 1.1], [0, 1, 0])),
        jh.Bates(0.04, 2, 0.04, 0.5, -0.6, 0.5, -0.1, 0.07),
        jh.BarndorffNielsenShephard(0.04, 2, -2, 3, 0.04),
    ]
    curve = jh.ZeroCurve([0.25, 1], [0.02, 0.03])
    fees = jh.Costs(0.001, 0.01)
    return {
        "markets": [MARKET, *(jh.Market(model, 95, curve, 0.01) for model in models)],
        "worlds": [WORLD],
        "contracts": [
            jh.Put(100, 0.5, american=True),
            jh.Straddle(100, 1),
            jh.DigitalCall(105, 1),
            jh.DigitalPut(95, 1),
            jh.KnockOut(CALL, up=125, rebate=1.5),
            jh.KnockIn(jh.Put(100, 0.5), down=85, monitoring=6),
            jh.ForwardStart(jh.Put(1, 1), 0.5),
            jh.one_touch_put(70, 1),
        ],
        "strategies": [
            jh.Delta(market=MARKET),
            jh.LocalRisk(world=WORLD),
            jh.LocalVariance(),
            jh.MeanVarianceHedge(),
            jh.MinimumVariance(PUTS),
            jh.SemiStatic(PUTS),
            jh.VarianceOptimal(PUTS),
            jh.JumpRisk(jh.ListedOptions([0.9, 1.1]), every=3),
            jh.Portfolio(PUTS, [1, -1], 0.5),
        ],
        "runs": [jh.backtest(jh.MinimumVariance(PUTS), CALL, MARKET, WORLD, 6, 50, costs=fees)],
        "paths": [jh.simulate(MARKET, WORLD, horizon=0.5, steps=6, paths=5)],
        "quotes": [jh.brocade_quotes(), jh.Quotes.from_market(MARKET, jh.Put([90, 100], 1))],
    }


def _shares_and_options(strategy):
    held = jh.holdings(strategy, CALL, MARKET, WORLD, rebalances=6)
    return held.stock, *held.options


USES = {
    "markets": lambda market: jh.price(CALL, market),
    "worlds": lambda world: jh.simulate(MARKET, world, horizon=0.5, steps=2, paths=3).spot,
    "contracts": lambda contract: jh.price(contract, MARKET),
    "strategies": _shares_and_options,
    "runs": lambda run: [run.premium, run.costs.mean(), *run.summary()["value"]],
    "paths": lambda paths: jh.backtest(jh.Delta(), CALL, MARKET, None, 6, paths).pnl,
    "quotes": lambda quotes: [len(quotes), np.nanmean(quotes.implied_vols())],
}


def import_paths():
    """Each module, with the public names that it defines."""
    found = {module.name: [] for module in pkgutil.walk_packages(jh.__path__, "jhlib.")}
    for package in jh, jhlib.notebook:
        for name in package.__all__:
            found[getattr(package, name).__module__].append(name)
    return found


if __name__ == "__main__":
    here, made = Path(__file__).parent, objects()
    results = {kind: [USES[kind](each) for each in made[kind]] for kind in made}
    (here / "stored.pickle").write_bytes(pickle.dumps((made, results)))
    (here / "import_paths.json").write_text(json.dumps(import_paths(), indent=1) + "\n")
