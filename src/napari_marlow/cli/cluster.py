"""Run a command on a dask cluster."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import FileError
from ..io.url import Url, locate

#: Seconds to wait for a scheduler to answer.
CONNECT_SECONDS = 10


def absolute(words: Sequence[str]) -> list[str]:
    """Return paths that a cluster's workers can use, in whichever folder they were started."""
    return [word if isinstance(locate(word), Url) else os.path.abspath(word) for word in words]


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the cluster at an address dask's default scheduler. With None, do nothing."""
    if address is None:
        yield
        return
    from distributed import Client  # Slow to import.

    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise FileError(
            f"{address}: no dask scheduler answers there ({error}). "
            "Check the address, and that the scheduler is running."
        ) from error
    with client:
        yield
