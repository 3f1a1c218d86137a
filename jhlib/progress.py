"""A bar for a call that takes long. Of calls within calls, only the outermost shows one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Event, Thread
from typing import TypeVar

DELAY, INTERVAL = 0.8, 0.25  # seconds until the bar is first drawn, and between drawings
SHARE = "{desc}: {percentage:.1f}% |{bar}| {elapsed}<{remaining}"
Item = TypeVar("Item")


@dataclass(eq=False)
class Progress:
    """How much of a call is `done`, out of a `total` if that is known."""

    total: float | None = None
    done: float = 0
    ended: Event = field(default_factory=Event)

    def advance(self, amount: float) -> None:
        """Count some work. After an interrupt or an error this stops the call's other threads."""
        if self.ended.is_set():
            raise InterruptedError
        self.done += amount


_calls: list[Progress] = []


def _draw(name: str, call: Progress) -> None:
    """On a thread of its own, so that the clock runs while one table is built or compiled."""
    if call.ended.wait(DELAY):
        return
    from tqdm import tqdm

    layout = SHARE if call.total else "{desc}: {n_fmt} trials in {elapsed}"
    with tqdm(
        desc=name, total=call.total, initial=call.done, bar_format=layout, leave=False
    ) as bar:
        while not call.ended.wait(INTERVAL):
            bar.n = call.done
            bar.refresh()


@contextmanager
def progress(name: str, total: float | None = None) -> Iterator[Progress]:
    """Show the progress of a block of code, unless it is drawing a page of the book."""
    _calls.append(call := Progress(total))
    drawing = Thread(target=_draw, args=(name, call), daemon=True)
    try:
        if _calls[0] is call and os.environ.get("JHLIB_STATIC") != "1":
            drawing.start()
        yield call
    finally:
        call.ended.set()
        _calls.remove(call)
        if drawing.is_alive():
            drawing.join()


def tracked(name: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items, with a bar. One item leaves the bar to whatever works on it."""
    if len(items) == 1:
        yield from items
        return
    with progress(name, len(items)) as call:
        for item in items:
            yield item
            call.advance(1)


def count_trial() -> None:
    """Move the bar of a search, which cannot know how many trials it will need."""
    for call in _calls[:1]:
        call.done += call.total is None
