"""Progress of a lazy result, which may be computed at any time and on any scheduler.

The callback stays in this process. Tasks here count on a meter, tasks on a cluster publish events
to which its client listens, and tasks in any other process are silent.
"""

import uuid
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import dask

from .progress import Meter, Progress, Reporter
from .schedulers import current_client, current_worker

#: dask's setting that names the modules whose ``dask_setup`` each new client calls.
PRELOAD = "distributed.client.preload"

_waiting: WeakValueDictionary[str, "ProgressListeners"] = WeakValueDictionary()


class _LocalMeter(Meter):
    """A meter whose copies in other processes are silent."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _LocalMeter, (None, 0)


@dataclass(eq=False)
class ProgressListeners:
    """Makes the reporter of each computation. A copy has the name, but not the callback."""

    name: str | None
    progress: Progress | None = None
    total: int = 0

    @classmethod
    def of(cls, progress: Progress | None, total: int) -> "ProgressListeners":
        """An audience that hears from the current client, and from any that is started later."""
        if progress is None:
            return cls(None)
        name = uuid.uuid4().hex
        audience = _waiting[name] = cls(name, progress, total)
        if __name__ not in (modules := dask.config.get(PRELOAD, None) or []):
            dask.config.set({PRELOAD: [*modules, __name__]})
        if (client := current_client()) is not None:
            dask_setup(client)
        return audience

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name}

    def __call__(self) -> Reporter:
        if self.name is not None and self.progress is None and current_worker() is not None:
            from .cluster import Publisher

            return Publisher(self.name)
        return self.meter()

    def meter(self) -> Meter:
        return _LocalMeter(self.progress, self.total)


def dask_setup(client: Any) -> None:
    """Let a client pass the progress of lazy results on to their callbacks."""
    from .cluster import relay

    for name, audience in list(_waiting.items()):
        relay(client, name, audience.meter)
