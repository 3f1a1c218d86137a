from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import jhlib as jh
from jhlib.simulation.blocks import processors

MARKET = jh.Market(jh.Merton(0.2, 1, -0.15, 0.2))
CASES = [
    (jh.Delta(), jh.KnockOut(jh.Call(100, 1), up=130)),
    (jh.JumpRisk(jh.ListedOptions((0.9, 1.1), cycle=0.5)), jh.Put(100, 1)),
]


def assert_same_as_the_plain_run(executor):
    for strategy, claim in CASES:
        plain = jh.backtest(strategy, claim, MARKET, None, 4, 50_000)
        spread = jh.backtest(strategy, claim, MARKET, None, 4, 50_000, executor=executor)
        np.testing.assert_array_equal(spread.pnl, plain.pnl)


def test_thread_pool():
    with ThreadPoolExecutor(3) as pool:
        assert_same_as_the_plain_run(pool)


def test_process_pool():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_same_as_the_plain_run(pool)


def test_dask_cluster_on_loopback():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_the_plain_run(client.get_executor())


@pytest.mark.parametrize(
    ("files", "allowed"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
        ({}, 16),
    ],
)
def test_threads_keep_to_a_containers_limit(monkeypatch, tmp_path, files, allowed):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(16), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert processors(tmp_path) == allowed


def test_a_wrong_executor_is_named():
    with pytest.raises(TypeError, match="executor must be"):
        jh.backtest(*CASES[0], MARKET, executor=4)


def test_a_run_too_large_for_the_machine_is_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 2**15, raising=False)  # a machine with 1 GiB
    with pytest.raises(ValueError, match=r"3\.2 GB; at most 1\.1 GB"):
        jh.backtest(*CASES[0], MARKET, paths=10**8)


@pytest.mark.parametrize(("strategy", "claim"), CASES)
def test_the_wide_blocks_of_a_long_run_change_nothing(monkeypatch, strategy, claim):
    narrow = jh.backtest(strategy, claim, MARKET, None, 4, 90_000)
    monkeypatch.setattr("jhlib.backtesting.run.FEWEST_BLOCKS", 1)
    wide = jh.backtest(strategy, claim, MARKET, None, 4, 90_000)
    np.testing.assert_array_equal(wide.end_spot, narrow.end_spot)
    np.testing.assert_allclose(wide.pnl, narrow.pnl, atol=1e-6)
