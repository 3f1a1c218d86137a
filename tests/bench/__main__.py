"""Run the benchmark and write the tables of the performance page."""

import os
import platform
import re
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from tests.bench import pricing, scaling, simulation
from tests.bench.timing import Row

OUTPUT = Path(__file__).parents[2] / "book" / "reference" / "benchmark.txt"


def _duration(seconds: float) -> str:
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, unit = next((pair for pair in units if seconds >= pair[0]), (1e-9, "ns"))
    return f"{seconds / size:.3g} {unit}"


def _line(row: Row) -> str:
    gain = row.theirs / row.ours
    ratio = f"{gain:.3g} × as fast" if gain >= 1 else f"{1 / gain:.3g} × as long"
    times = [_duration(row.ours), _duration(row.theirs)]
    if row.errors:
        times = [f"{t} [{error:.0e}]" for t, error in zip(times, row.errors, strict=True)]
    return f"| {row.work} | {row.peer} | {' | '.join(times)} | {ratio} |"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{n} {version(n)}" for n in ("NumPy", "numba", "QuantLib", "PyFENG"))
    return (
        f"Measured on {named[1] if named else platform.machine()} with {os.cpu_count()} logical "
        f"processors, under {platform.system()} and Python {platform.python_version()}, "
        f"with {packages}."
    )


def _report() -> Iterator[str]:
    yield "% Written by `make bench`.\n"
    yield _machine() + "\n"
    yield "| Work | Peer | jhlib [error] | Peer [error] | Ratio |\n|---|---|---|---|---|"
    for rows in (pricing.rows, simulation.rows):
        yield from map(_line, rows())
    yield "\nThe back-test with five options, in a fresh process with its default threads:\n"
    yield "| Paths | Time | Peak memory of the process |\n|--:|--:|--:|"
    for paths, seconds, peak in scaling.growth():
        yield f"| {paths:,} | {seconds:.1f} s | {peak / 1e6:.0f} MB |"
    yield (
        f"\n`import jhlib` takes {scaling.import_time():.2f} s. An interrupt in Jupyter stops that "
        f"back-test within {scaling.interrupt_time():.2f} s."
    )


if __name__ == "__main__":
    lines = []
    for line in _report():
        print(line, flush=True)
        lines.append(line)
    OUTPUT.write_text("\n".join(lines) + "\n", encoding="utf-8")
