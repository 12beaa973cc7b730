"""Run a command on a dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import FileError

#: Seconds to wait for a scheduler to answer.
CONNECT_SECONDS = 10


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client  # Slow to import.

    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise FileError(f"{address}: no dask scheduler answers there ({error}).") from error
    with client:
        yield
