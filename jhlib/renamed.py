"""Released import paths and pickles keep working, through one table of old and new names."""

import sys
from functools import partial
from importlib import import_module

# A module, or after a colon one name in it, and where that is now.
RENAMED = {
    "calibration.cells": "quotes.numbers_and_dates",
    "calibration.chain": "quotes.contract_rows",
    "calibration.files": "quotes.file_formats",
    "calibration.layouts": "quotes.vendor_layouts",
    "calibration.quotes": "quotes.table",
    "calibration.reader": "quotes.reader",
    "calibration.spline": "models.spline_volatility",
    "hedging.account": "backtesting.account",
    "hedging.backtest": "backtesting.run",
    "hedging.barrier_levels": "hedging.static.barrier_levels",
    "hedging.exposures": "hedging.dynamic.exposures",
    "hedging.jump_risk": "hedging.dynamic.jump_risk",
    "hedging.lattice": "hedging.variance_optimal.lattice",
    "hedging.least_squares": "numerics.least_squares",
    "hedging.listed_options": "hedging.dynamic.listed_options",
    "hedging.mean_variance": "hedging.mean_variance.dynamic",
    "hedging.mean_variance_static": "hedging.mean_variance.static",
    "hedging.minimum_variance": "hedging.dynamic.minimum_variance",
    "hedging.moments": "hedging.mean_variance.moment_equations",
    "hedging.period": "hedging.dynamic.period_outcomes",
    "hedging.pieces": "numerics.piecewise_polynomials",
    "hedging.portfolio": "pricing.portfolio",
    "hedging.pricer": "pricing.later_prices",
    "hedging.programs": "numerics.convex_programs",
    "hedging.ratios": "hedging.dynamic.stock_only",
    "hedging.resets": "hedging.dynamic.option_resets",
    "hedging.risk": "backtesting.risk_measures",
    "hedging.scenario_fit": "hedging.static.scenario_fit",
    "hedging.scenarios": "hedging.static.barrier_scenarios",
    "hedging.schedule": "backtesting.schedule",
    "hedging.seller": "backtesting.seller",
    "hedging.semi_static": "hedging.dynamic.semi_static",
    "hedging.state": "backtesting.strategy",
    "hedging.static_barrier": "hedging.static.barrier_hedge",
    "hedging.strike_tables": "backtesting.holding_tables",
    "hedging.tables": "numerics.spot_tables",
    "hedging.variance_optimal": "hedging.variance_optimal.strategy",
    "pricing.pide.certain": "pricing.no_randomness",
    "pricing.pide.cubic": "numerics.cubic_interpolation",
}


def keep_old_names() -> None:
    for old, new in sorted(RENAMED.items(), key=lambda pair: ":" in pair[0]):
        (old_path, _, old_name), (new_path, _, new_name) = old.partition(":"), new.partition(":")
        module = import_module(f"jhlib.{new_path}")
        home = sys.modules.setdefault(f"jhlib.{old_path}", module)
        if old_name:
            setattr(home, old_name, getattr(module, new_name))
        elif home is module:
            parent, _, child = f"jhlib.{old_path}".rpartition(".")
            setattr(sys.modules[parent], child, module)
        else:  # the module has become a folder of the same name
            vars(home)["__getattr__"] = partial(getattr, module)
