"""Pricing and hedging options when prices jump."""

from jhlib import renamed
from jhlib.backtesting.account import Costs
from jhlib.backtesting.replay import replay
from jhlib.backtesting.risk_measures import summary
from jhlib.backtesting.run import backtest, holdings
from jhlib.backtesting.strategy import State
from jhlib.calibration.fit import calibrate
from jhlib.calibration.history import estimate
from jhlib.contracts import (
    Call,
    DigitalCall,
    DigitalPut,
    ForwardStart,
    Holdings,
    KnockIn,
    KnockOut,
    Put,
    Straddle,
    one_touch_put,
)
from jhlib.hedging.dynamic.jump_risk import JumpRisk
from jhlib.hedging.dynamic.listed_options import ListedOptions
from jhlib.hedging.dynamic.minimum_variance import MinimumVariance
from jhlib.hedging.dynamic.semi_static import SemiStatic
from jhlib.hedging.dynamic.stock_only import Delta, LocalRisk, LocalVariance
from jhlib.hedging.mean_variance.dynamic import MeanVarianceHedge, mean_variance
from jhlib.hedging.mean_variance.static import StaticHedging
from jhlib.hedging.static.barrier_hedge import expiry_hedge, static_barrier_hedge
from jhlib.hedging.static.barrier_levels import barrier_levels
from jhlib.hedging.static.barrier_scenarios import BarrierScenarios
from jhlib.hedging.static.scenario_fit import Limits, ScenarioHedging
from jhlib.hedging.variance_optimal.strategy import VarianceOptimal
from jhlib.market import Market, World, ZeroCurve
from jhlib.models.jump_diffusion import BlackScholes, JumpDiffusion, JumpToZero, Kou, Merton
from jhlib.models.jumps import DoubleExponentialJumps, FixedJumps, LognormalJumps, TabulatedJumps
from jhlib.models.levy import CGMY, NormalInverseGaussian, VarianceGamma
from jhlib.models.spline_volatility import SplineVolatility
from jhlib.models.stochastic_variance import BarndorffNielsenShephard, Bates
from jhlib.numerics.least_squares import least_squares
from jhlib.pricing.implied import implied_vol
from jhlib.pricing.methods import greeks, price
from jhlib.pricing.pide import solve, solve_forward
from jhlib.pricing.portfolio import Portfolio
from jhlib.pricing.sensitivities import sensitivities
from jhlib.quotes.price_history import read_prices
from jhlib.quotes.reader import brocade_quotes, read_quotes
from jhlib.quotes.table import Quotes
from jhlib.simulation.monte_carlo import simulated_price
from jhlib.simulation.passage import first_passages
from jhlib.simulation.paths import Paths, simulate

renamed.keep_old_names()

__all__ = [
    "CGMY",
    "BarndorffNielsenShephard",
    "BarrierScenarios",
    "Bates",
    "BlackScholes",
    "Call",
    "Costs",
    "Delta",
    "DigitalCall",
    "DigitalPut",
    "DoubleExponentialJumps",
    "FixedJumps",
    "ForwardStart",
    "Holdings",
    "JumpDiffusion",
    "JumpRisk",
    "JumpToZero",
    "KnockIn",
    "KnockOut",
    "Kou",
    "Limits",
    "ListedOptions",
    "LocalRisk",
    "LocalVariance",
    "LognormalJumps",
    "Market",
    "MeanVarianceHedge",
    "Merton",
    "MinimumVariance",
    "NormalInverseGaussian",
    "Paths",
    "Portfolio",
    "Put",
    "Quotes",
    "ScenarioHedging",
    "SemiStatic",
    "SplineVolatility",
    "State",
    "StaticHedging",
    "Straddle",
    "TabulatedJumps",
    "VarianceGamma",
    "VarianceOptimal",
    "World",
    "ZeroCurve",
    "backtest",
    "barrier_levels",
    "brocade_quotes",
    "calibrate",
    "estimate",
    "expiry_hedge",
    "first_passages",
    "greeks",
    "holdings",
    "implied_vol",
    "least_squares",
    "mean_variance",
    "one_touch_put",
    "price",
    "read_prices",
    "read_quotes",
    "replay",
    "sensitivities",
    "simulate",
    "simulated_price",
    "solve",
    "solve_forward",
    "static_barrier_hedge",
    "summary",
]
