"""Sending chunks to the workers of an existing Dask scheduler. They need no shared disk."""

import functools
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jgt.errors import InputError
from jgt.simulation import batch, runtime
from jgt.simulation.batch import R, T, Worker
from jgt.simulation.chunks import RESULTS_VERSION

CONNECT_SECONDS = 10
_TASKS_PER_THREAD = 4


@functools.cache
def _local_worker(device: str, width: int | None) -> Worker:
    runtime.run_in_calling_thread()
    runtime.use_compile_cache()
    return Worker(batch.local_devices(device)[0], width)


def _on_worker(work: Callable[[Worker, T], R], task: T, version: int, *place: Any) -> R:
    if version != RESULTS_VERSION:
        raise InputError("a Dask worker has another version of jgt; install the same everywhere")
    return work(_local_worker(*place), task)


def _describe(worker: Worker, _: None) -> tuple[str, str]:
    return worker.device.platform, worker.device.device_kind


class Cluster(batch.Workers):
    """Dask reruns the chunks of a worker that dies, and the seeds make their rows the same."""

    def __init__(self, address: str, device: str = "auto", width: int | None = None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install jgt with the extra [cluster]"
            ) from None
        try:
            self._client = distributed.Client(
                address, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address} ({error}); give tcp://HOST:PORT"
            ) from None
        self._place = device, width
        self.num_workers = self._num_threads()
        if not self.num_workers:
            logging.getLogger(__name__).warning("Waiting for a worker to join %s", address)
        ((_, (self.platform, kind)),) = self.as_completed(_describe, [None])
        self.num_workers = max(self._num_threads(), 1)
        self.description = f"Dask, {self.num_workers} x {kind}"

    def _num_threads(self) -> int:
        return sum(self._client.nthreads().values())

    def as_completed(
        self, work: Callable[[Worker, T], R], tasks: Iterable[T]
    ) -> Iterator[tuple[T, R]]:
        import distributed

        waiting, running = iter(tasks), dict[Any, T]()
        finished = distributed.as_completed(loop=self._client.loop)
        try:
            while True:
                room = _TASKS_PER_THREAD * max(self._num_threads(), 1) - len(running)
                for task in itertools.islice(waiting, max(room, 0)):
                    # One opaque callable, or Dask would look inside the task for its own graphs.
                    call = functools.partial(_on_worker, work, task, RESULTS_VERSION, *self._place)
                    future = self._client.submit(call, pure=False)
                    running[future] = task
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                yield running.pop(future), future.result()
        except (distributed.KilledWorker, OSError, distributed.CancelledError) as error:
            raise InputError(
                f"the Dask cluster failed ({error}); check its logs, then run the same command "
                "to continue"
            ) from None

    def close(self) -> None:
        self._client.close()
