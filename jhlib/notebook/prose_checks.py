"""Checks of what the prose says. They fail the book's build, and only inform a reader."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FOR_A_READER = ContextVar("for a reader", default=False)


@contextmanager
def checks() -> Iterator[None]:
    """Hold a page's checks of its own prose. In a reader's run, nothing in the block raises.

    A result that has left the text prints one line, and the notebook goes on. The build and the
    tests set JHLIB_STRICT=1, and then the block raises as any code does. Later cells must not
    need anything that the block defines.

    >>> from jhlib.notebook import quoted
    >>> with checks():
    ...     quoted(4.8812, "4.88")  # silent, since it holds
    """
    if os.environ.get("JHLIB_STRICT") == "1":
        yield
        return
    token = _FOR_A_READER.set(True)
    try:
        yield
    except AssertionError as error:
        claim = f" that {error}" if str(error) and "\n" not in str(error) else " something"
        print(f"The text says{claim}; your run does not show it.")
    except Exception as error:  # an edit took away something that the check reads
        print(f"A check of the text does not apply to your run ({type(error).__name__}).")
    finally:
        _FOR_A_READER.reset(token)


def departed(error: str, remark: str) -> None:
    """A result has left the text: tell a reader the `remark`, and raise the `error` otherwise."""
    if not _FOR_A_READER.get():
        raise AssertionError(error)
    print(remark)


def stated(holds: object, claim: str) -> None:
    """Check a `claim` that the prose makes in words. It completes "The text says that ...".

    >>> stated(4.9 < 8.2, "the projection beats the delta")
    """
    if not holds:
        departed(
            f"the text says that {claim}, but the results do not",
            f"The text says that {claim}; your run does not show it.",
        )
