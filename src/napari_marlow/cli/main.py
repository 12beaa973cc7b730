"""The command's entry point: run it, and turn each failure into one line."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from types import FrameType

from .arguments import parse

#: Seconds that a stopped run gets to clean up. It may be stuck in the compiler, or on a cluster.
GRACE = 1.5
INTERRUPTED = 130


def run(words: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    arguments = parse(words)
    try:
        # Only now, so that --help and --version wait for no numerical library.
        return import_module(f".{arguments.command}", __package__).run(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        from ..workflows.messages import one_line

        print(f"marlow: {one_line(error)}", file=sys.stderr)
        return 1


def main() -> int:
    """Set up logging and the handling of Ctrl-C, and run the command line."""
    # A file's name must not fail to print, whatever the terminal's encoding.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    handler = logging.StreamHandler()
    handler.addFilter(logging.Filter("napari_marlow"))
    logging.basicConfig(format="marlow: %(message)s", handlers=[handler])
    logging.captureWarnings(True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    return run(sys.argv[1:])


def _stop(number: int, frame: FrameType | None) -> None:
    os.write(sys.stderr.fileno(), b"\nmarlow: stopped\n")
    timer = threading.Timer(GRACE, os._exit, [INTERRUPTED])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt
