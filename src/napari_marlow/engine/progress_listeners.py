"""Progress of a lazy result, which may be computed at any time and on any scheduler.

The callback stays in this process. Tasks in this process report to a meter. Tasks on a cluster
publish events, which its client receives. Tasks in any other process report nothing.
"""

import uuid
from dataclasses import dataclass
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import dask

from .progress import Meter, Progress, Reporter
from .schedulers import current_client, current_worker

if TYPE_CHECKING:
    from distributed import Client

#: dask's setting that names the modules whose ``dask_setup`` each new client calls.
PRELOAD = "distributed.client.preload"

_waiting: WeakValueDictionary[str, "ProgressListeners"] = WeakValueDictionary()


class _LocalMeter(Meter):
    """A meter whose copies in other processes report nothing."""

    def __reduce__(self) -> tuple[object, ...]:
        return _LocalMeter, (None, 0)


@dataclass(eq=False)
class ProgressListeners:
    """Creates the reporter of each computation. A pickled copy has the name but no callback."""

    name: str | None
    progress: Progress | None = None
    total: int = 0

    @classmethod
    def of(cls, progress: Progress | None, total: int) -> "ProgressListeners":
        """Register ``progress`` with the current client, and with any that is started later."""
        if progress is None:
            return cls(None)
        name = uuid.uuid4().hex
        listeners = _waiting[name] = cls(name, progress, total)
        if __name__ not in (modules := dask.config.get(PRELOAD, None) or []):
            dask.config.set({PRELOAD: [*modules, __name__]})
        if (client := current_client()) is not None:
            dask_setup(client)
        return listeners

    def __getstate__(self) -> dict[str, str | None]:
        return {"name": self.name}

    def __call__(self) -> Reporter:
        if self.name is not None and self.progress is None and current_worker() is not None:
            from .cluster import Publisher

            return Publisher(self.name)
        return self.meter()

    def meter(self) -> Meter:
        """Return a new meter that calls the callback in this process."""
        return _LocalMeter(self.progress, self.total)


def dask_setup(client: "Client") -> None:
    """Let a client pass the progress of lazy results on to their callbacks."""
    from .cluster import relay

    for name, listeners in list(_waiting.items()):
        relay(client, name, listeners.meter)
