"""A model written outside jhlib, as CONTRIBUTING describes, works with no other change."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import loggamma

import jhlib as jh
from jhlib.models.base import Bounds
from jhlib.models.jump_diffusion import OneFactorModel
from jhlib.models.levy import LevyModel


@dataclass(frozen=True)
class UniformCrash(OneFactorModel):
    """A crash takes a share of the price that is uniform between 0 and `worst`."""

    sigma: float
    intensity: float
    worst: float
    bounds: ClassVar = {**OneFactorModel.bounds, "worst": Bounds(0.01, 0.99, 0.1)}

    @property
    def jumps(self):
        return jh.TabulatedJumps([1 - self.worst, 1], [1, 1])


@dataclass(frozen=True)
class Meixner(LevyModel):
    a: float
    b: float
    d: float
    bounds: ClassVar = {
        "a": Bounds(0.05, 1, 0.1),
        "b": Bounds(-2, 1, 0.3),
        "d": Bounds(0.1, 9, 0.3),
    }

    def exponent(self, z):
        half = (self.a * z + self.b) / (2 * math.pi)  # cos(pi x) = pi / (G(1/2 + x) G(1/2 - x))
        log_secant = loggamma(0.5 + half) + loggamma(0.5 - half) - math.log(math.pi)
        return 2 * self.d * (math.log(math.cos(self.b / 2)) + log_secant)

    def levy_density(self, x):
        return self.d * np.exp(self.b * x / self.a) / (x * np.sinh(math.pi * x / self.a))

    @property
    def strip(self):
        return (-math.pi - self.b) / self.a, (math.pi - self.b) / self.a


MODELS = [UniformCrash(0.15, 1.5, 0.4), Meixner(0.3, -1, 0.7)]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_it_is_priced(model):
    market, put = jh.Market(model, 100, 0.05, 0.02), jh.Put([90, 105], 0.25)
    exact = jh.price(put, market)
    assert_allclose(jh.price(put, market, "pide"), exact, atol=5e-4)
    assert (jh.price(replace(put, american=True), market) > exact + 0.005).all()
    for claim in (put, jh.KnockOut(put, down=85)):
        estimate = jh.simulated_price(claim, market, 20_000)
        assert (abs(estimate.price - jh.price(claim, market)) < 4 * estimate.standard_error).all()
    assert list(jh.sensitivities(put, market)) == list(model.bounds)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_it_is_hedged(model):
    market, call, puts = jh.Market(model, 100, 0.05, 0.02), jh.Call(100, 0.25), [jh.Put(90, 0.25)]
    alone = jh.LocalVariance(), jh.MinimumVariance(), jh.MeanVarianceHedge()
    shares = [jh.holdings(strategy, call, market).stock for strategy in alone]
    assert_allclose(shares, shares[0], atol=2e-4)
    world = jh.World(model, 0.08)
    hedges = jh.JumpRisk(puts), jh.SemiStatic(puts), jh.VarianceOptimal(), jh.LocalRisk()
    delta, *others = (
        jh.backtest(strategy, call, market, world, 4, 4000).pnl.std()
        for strategy in (jh.Delta(), *hedges)
    )
    assert max(others) < 0.95 * delta


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_it_is_calibrated(model):
    market, exact = jh.Market(model, 100, 0.05, 0.02), [getattr(model, n) for n in model.bounds]
    quotes = jh.Quotes.from_market(market, jh.Put(np.arange(70, 121, 10), [[0.25], [1]]))
    start = type(model)(*(0.6 * value for value in exact))
    found = jh.calibrate(quotes, replace(market, model=start)).market.model
    assert_allclose([getattr(found, name) for name in model.bounds], exact, rtol=1e-3)
