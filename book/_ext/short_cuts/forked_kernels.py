"""Start each page's kernel as a copy of the build's process, which has imported the libraries.

Importing them anew takes each page about four seconds. Every page still has a process of its own,
and `make test` runs the chapters in ordinary kernels.
"""

import asyncio
import contextvars
import gc
import multiprocessing
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any, cast

from jupyter_client.provisioning import local_provisioner
from runs import fingerprint
from sphinx.application import Sphinx

LAUNCHER = [sys.executable, "-m", "ipykernel_launcher"]
LIBRARIES = "ipykernel.kernelapp", "jhlib.notebook", "scipy.interpolate", "scipy.stats"


def import_libraries(app: Sphinx, env: Any, pages: list[str]) -> None:
    from numba.core.registry import cpu_target

    if pages:
        for name in LIBRARIES:
            import_module(name)
        cpu_target.target_context.refresh()  # numba puts off its own imports until the first call
        gc.freeze()  # or every kernel's collector would search, and so copy, all that is here


def serve(arguments: list[str], folder: str, environment: dict[str, str]) -> None:
    from ipykernel.kernelapp import IPKernelApp

    os.chdir(folder)
    os.environ.update(environment)
    asyncio.set_event_loop(asyncio.new_event_loop())
    options = "--matplotlib=inline", f"--IPKernelApp.parent_handle={os.getppid()}"
    contextvars.Context().run(IPKernelApp.launch_instance, [*arguments, *options])


class ForkedKernel:
    """As much of `subprocess.Popen` as Jupyter asks of a kernel's process."""

    stdin = stdout = stderr = None

    def __init__(self, arguments: list[str], cwd: str, env: dict[str, str]) -> None:
        fork = multiprocessing.get_context("fork")
        self.process = fork.Process(target=serve, args=(arguments, cwd, env))
        self.process.start()
        self.pid = cast(int, self.process.pid)
        os.setpgid(self.pid, self.pid)  # Jupyter signals a kernel's whole group
        self.kill, self.terminate = self.process.kill, self.process.terminate

    def poll(self) -> int | None:
        return self.process.exitcode

    def wait(self) -> int | None:
        self.process.join()
        return self.poll()

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)


def setup(app: Sphinx) -> dict[str, bool]:
    """This must be the first extension to load, to know which jhlib the others import."""
    root, launch_afresh = Path(app.srcdir), local_provisioner.launch_kernel
    imported = fingerprint(root)

    def launch(command: list[str], **options: Any) -> Any:
        if command[:3] != LAUNCHER or fingerprint(root) != imported:  # jhlib may have been edited
            return launch_afresh(command, **options)
        return ForkedKernel(command[3:], options["cwd"], options["env"])

    if sys.platform == "linux" and "jhlib" not in sys.modules:
        local_provisioner.launch_kernel = launch  # type: ignore[assignment]
        app.connect("env-before-read-docs", import_libraries)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
