"""Clears up after a Ray of our own, even if the driver was killed. It runs as a script, in a process of its own.

Ray's main processes die with the driver, but its agents can stay behind, and so would its folder.
"""

import shutil
import sys
from contextlib import suppress
from pathlib import Path

import psutil

WORKING_DIRECTORY = "started-here"


def main(home: Path, driver: int) -> None:
    sys.stdin.read()  # ends when the driver closes the pipe, or dies
    # Only what that Ray started has this working directory; and the driver itself, for a moment.
    ours = str((home / WORKING_DIRECTORY).resolve())
    for _ in range(2):  # the second pass finds what was being started during the first
        found = [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == ours and p.pid != driver]
        for process in found:
            with suppress(psutil.Error):
                process.kill()
    shutil.rmtree(home, ignore_errors=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
