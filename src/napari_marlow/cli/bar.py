"""What the command shows: a progress bar on standard error, and then a report."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from ..engine.progress import Progress
from ..io.url import Location
from ..workflows.completion import Report

#: Seconds between updates on a terminal, and in a log file.
TERMINAL_INTERVAL, LOG_INTERVAL = 0.1, 10


def print_report(report: Report, source: Location) -> None:
    """Print the notes on standard error, and what was done on standard output."""
    for note in report.notes:
        print(f"marlow: {source}: {note}", file=sys.stderr)
    print(*report.lines, sep="\n")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress callback. The bar appears on the first call, so an early error hides it."""
    bar = None

    def report(done: int, total: int) -> None:
        nonlocal bar
        if bar is None:
            bar = stack.enter_context(
                tqdm(
                    total=1,
                    # The tiles of an earlier run say nothing about the time that is left.
                    initial=done / total,
                    bar_format="{percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]",
                    mininterval=TERMINAL_INTERVAL if sys.stderr.isatty() else LOG_INTERVAL,
                    miniters=0,
                    smoothing=0,
                )
            )
        bar.update(min(done / total, 1) - bar.n)

    with ExitStack() as stack:
        yield report
