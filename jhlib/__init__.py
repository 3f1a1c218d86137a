"""Pricing and hedging options when prices jump."""

from typing import TYPE_CHECKING

from jhlib import renamed
from jhlib.backtesting.account import Costs as Costs
from jhlib.backtesting.replay import replay as replay
from jhlib.backtesting.risk_measures import summary as summary
from jhlib.backtesting.run import backtest as backtest
from jhlib.backtesting.run import holdings as holdings
from jhlib.backtesting.strategy import State as State
from jhlib.calibration.fit import calibrate as calibrate
from jhlib.calibration.history import estimate as estimate
from jhlib.contracts import Call as Call
from jhlib.contracts import DigitalCall as DigitalCall
from jhlib.contracts import DigitalPut as DigitalPut
from jhlib.contracts import ForwardStart as ForwardStart
from jhlib.contracts import Holdings as Holdings
from jhlib.contracts import KnockIn as KnockIn
from jhlib.contracts import KnockOut as KnockOut
from jhlib.contracts import Put as Put
from jhlib.contracts import Straddle as Straddle
from jhlib.contracts import one_touch_put as one_touch_put
from jhlib.hedging.dynamic.jump_risk import JumpRisk as JumpRisk
from jhlib.hedging.dynamic.listed_options import ListedOptions as ListedOptions
from jhlib.hedging.dynamic.minimum_variance import MinimumVariance as MinimumVariance
from jhlib.hedging.dynamic.semi_static import SemiStatic as SemiStatic
from jhlib.hedging.dynamic.stock_only import Delta as Delta
from jhlib.hedging.dynamic.stock_only import LocalRisk as LocalRisk
from jhlib.hedging.dynamic.stock_only import LocalVariance as LocalVariance
from jhlib.hedging.mean_variance.dynamic import MeanVarianceHedge as MeanVarianceHedge
from jhlib.hedging.mean_variance.dynamic import mean_variance as mean_variance
from jhlib.hedging.mean_variance.static import StaticHedging as StaticHedging
from jhlib.hedging.static.barrier_hedge import expiry_hedge as expiry_hedge
from jhlib.hedging.static.barrier_hedge import static_barrier_hedge as static_barrier_hedge
from jhlib.hedging.static.barrier_levels import barrier_levels as barrier_levels
from jhlib.hedging.static.barrier_scenarios import BarrierScenarios as BarrierScenarios
from jhlib.hedging.static.scenario_fit import Limits as Limits
from jhlib.hedging.static.scenario_fit import ScenarioHedging as ScenarioHedging
from jhlib.hedging.variance_optimal.strategy import VarianceOptimal as VarianceOptimal
from jhlib.market import Market as Market
from jhlib.market import World as World
from jhlib.market import ZeroCurve as ZeroCurve
from jhlib.models.jump_diffusion import BlackScholes as BlackScholes
from jhlib.models.jump_diffusion import JumpDiffusion as JumpDiffusion
from jhlib.models.jump_diffusion import JumpToZero as JumpToZero
from jhlib.models.jump_diffusion import Kou as Kou
from jhlib.models.jump_diffusion import Merton as Merton
from jhlib.models.jumps import DoubleExponentialJumps as DoubleExponentialJumps
from jhlib.models.jumps import FixedJumps as FixedJumps
from jhlib.models.jumps import LognormalJumps as LognormalJumps
from jhlib.models.jumps import TabulatedJumps as TabulatedJumps
from jhlib.models.levy import CGMY as CGMY
from jhlib.models.levy import NormalInverseGaussian as NormalInverseGaussian
from jhlib.models.levy import VarianceGamma as VarianceGamma
from jhlib.models.spline_volatility import SplineVolatility as SplineVolatility
from jhlib.models.stochastic_variance import BarndorffNielsenShephard as BarndorffNielsenShephard
from jhlib.models.stochastic_variance import Bates as Bates
from jhlib.numerics.least_squares import least_squares as least_squares
from jhlib.pricing.implied import implied_vol as implied_vol
from jhlib.pricing.methods import greeks as greeks
from jhlib.pricing.methods import price as price
from jhlib.pricing.pide import solve as solve
from jhlib.pricing.pide import solve_forward as solve_forward
from jhlib.pricing.portfolio import Portfolio as Portfolio
from jhlib.pricing.sensitivities import sensitivities as sensitivities
from jhlib.quotes.price_history import read_prices as read_prices
from jhlib.quotes.reader import brocade_quotes as brocade_quotes
from jhlib.quotes.reader import read_quotes as read_quotes
from jhlib.quotes.table import Quotes as Quotes
from jhlib.simulation.monte_carlo import simulated_price as simulated_price
from jhlib.simulation.passage import first_passages as first_passages
from jhlib.simulation.paths import Paths as Paths
from jhlib.simulation.paths import simulate as simulate

renamed.keep_old_names()

if not TYPE_CHECKING:  # a type checker reads the public names from each `name as name` above
    __all__ = sorted(name for name, thing in globals().items() if callable(thing))
