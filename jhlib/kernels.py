"""Compiled functions. Each is compiled on its first call, never on import."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit
from numba.extending import register_jitable

from jhlib.progress import progress


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile with numba, free of Python's lock so that threads run side by side.

    The machine code is kept beside the source, or else in the user's cache, or else not at all.
    numba renews it only when the kernel's own file changes, so a kernel must not call a kernel,
    or read a constant, from another file.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            compiled = njit(cache=True, **options)(function)
        except RuntimeError:  # there is nowhere to write
            compiled = njit(**options)(function)
        if hasattr(compiled, "compile"):  # not under NUMBA_DISABLE_JIT
            compiled.compile = progress("compiling", 1)(compiled.compile)
        return compiled

    return compile_lazily


# A kernel that only fills the arrays it is given needs no memory management, which takes longer
# to compile than its loops do. An `inner` function is such a kernel that only kernels call.
in_place = partial(kernel, _nrt=False, error_model="numpy")
inner = partial(register_jitable, _nrt=False, error_model="numpy")
