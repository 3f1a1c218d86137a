"""Run a build with its output in a log: a line for each page, and all of it if the build fails.

Usage: python book/_ext/quiet_build.py LOG COMMAND...
"""

import re
import subprocess
import sys
from pathlib import Path


def main(log: Path, command: list[str]) -> int:
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("w", encoding="utf-8", buffering=1) as file,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
        ) as build,
    ):
        for line in build.stdout or ():
            file.write(line)
            if done := re.match(r"Page done: (.*)", line):
                print(done[1], flush=True)
    if build.returncode:
        text = log.read_text(encoding="utf-8")
        # With --keep-going, the warning that failed the build may be far from the end.
        faults = dict.fromkeys(re.findall(r"^.*: (?:WARNING|ERROR|CRITICAL): .*$", text, re.M))
        print(text, *faults, f"The build failed. This log is in {log}.", sep="\n", file=sys.stderr)
    return build.returncode


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]) if len(sys.argv) > 2 else __doc__)
