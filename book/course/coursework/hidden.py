"""Runs the hidden tests, inside the kernel that has just run a student's answer."""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from coursework.sources import ASSIGNMENTS, names_for, read, run, with_role

RELATIVE = 2e-3  # as the instructions say: room for four figures, rounded a few times on the way


def close(
    found: Any, expected: Any, relative: float = RELATIVE, within: float | None = None
) -> None:
    """Require the same shape, and each number to a `relative` error, or else `within` an amount."""
    problem = AssertionError(f"got {found!r}, expected {np.asarray(expected).tolist()!r}")
    try:
        values = np.squeeze(np.asarray(found, dtype=complex))
    except (TypeError, ValueError):
        raise problem from None
    expected = np.squeeze(expected)
    allowed = relative * np.abs(expected) if within is None else within
    if values.shape != expected.shape or not np.all(np.abs(values - expected) <= allowed):
        raise problem


def without_jhlib(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a student's function on copies of the arrays. Fail if it reaches jhlib by any name."""
    called = []

    def watch(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and str(frame.f_globals.get("__name__")).split(".")[0] == "jhlib":
            called.append(frame.f_code.co_name)

    copies = [each.copy() if isinstance(each, np.ndarray) else each for each in arguments]
    before = sys.getprofile()
    sys.setprofile(watch)
    try:
        result = function(*copies)
    finally:
        sys.setprofile(before)
    if called:
        raise AssertionError(f"this part is to be done without jhlib, but called its {called[0]}")
    return result


def check(assignment: str, test: str, student: str, answers: dict[str, Any]) -> None:
    """Run one test. It takes from `answers` only what was asked, and draws the numbers afresh."""
    (cell,) = (each for each in read(ASSIGNMENTS[assignment]) if each.id == test)
    names = names_for(ASSIGNMENTS[assignment], student, ("numbers", "helpers"))
    run([cell], names | {name: answers.get(name, ...) for name in cell.asks})


def print_key(assignment: str, student: str) -> None:
    """Print the key's working for the question of judgement, with this student's numbers."""
    *earlier, working = with_role(ASSIGNMENTS[assignment], "numbers", "given", "answer")
    exec(working.source, run(earlier, {"STUDENT": student}))
