"""How many pages or tests run at once. The Makefile runs this to learn it."""

import os

from jhlib.simulation.blocks import processors

MOST = 8  # each holds a kernel, and a few pages take most of the time


def workers() -> int:
    asked = os.environ.get("WORKERS") or str(min(processors(), MOST))
    if not asked.isdecimal() or int(asked) < 1:
        raise ValueError(f"WORKERS must be a whole number, 1 or more, got {asked!r}")
    return int(asked)


if __name__ == "__main__":
    print(workers())
