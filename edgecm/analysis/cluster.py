"""Workers on a Dask cluster, which must have this edgecm, and see the files at the same paths."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version

from distributed import Client, Event, Queue

from edgecm.analysis.parallel import StepBatch, Task, work
from edgecm.analysis.replay import Job
from edgecm.common.errors import InputError, OperationError

_CONNECT_S, _ABANDONED_S, _BATCHES_IN_FLIGHT = 10, 300, 256
# A cluster that scales on demand has no workers until it has work.
_CORES_OF_AN_EMPTY_CLUSTER = 64


@dataclass
class _Cluster:
    n_cores: int
    client: Client
    batches: Queue
    ended: Event

    def submit(self, number: int, job: Job) -> Task:
        task: Task = self.client.submit(
            _work, number, job, self.batches.name, self.ended.name, version("edgecm"), pure=False
        )
        return task

    def receive(self) -> Sequence[StepBatch]:
        if self.client.status != "running":
            raise OperationError("--scheduler: the connection was lost.")
        if not (batches := self.batches.get(batch=True)):
            time.sleep(0.05)
        return list(batches)


@contextmanager
def cluster(address: str, n_cores: int | None) -> Iterator[_Cluster]:
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: should look like tcp://HOST:8786 ({error}).") from None
    except (OSError, RuntimeError):
        raise OperationError(
            f"--scheduler {address}: no Dask scheduler answered in {_CONNECT_S} s."
        ) from None
    with client:
        n_cores = n_cores or sum(client.nthreads().values()) or _CORES_OF_AN_EMPTY_CLUSTER
        batches, ended = Queue(client=client, maxsize=_BATCHES_IN_FLIGHT), Event(client=client)
        try:
            yield _Cluster(n_cores, client, batches, ended)
        except BaseException:
            with suppress(OSError, RuntimeError):
                ended.set()  # Dask cannot stop a task that is running
                batches.get(batch=True)
            raise
        batches.close()


def _work(number: int, job: Job, queue_name: str, event_name: str, expected: str) -> None:
    if (found := version("edgecm")) != expected:
        raise OperationError(f"--scheduler: a worker has edgecm {found}, and this is {expected}.")
    if not (path := job.archive.files[0].path).exists():
        raise InputError(
            f"--scheduler: a worker cannot see {path}. All must have the files at the same path."
        )
    batches, ended = Queue(queue_name), Event(event_name)

    def send(batch: StepBatch) -> None:
        if ended.is_set():
            raise OperationError("the replay has ended.")
        batches.put(batch, timeout=_ABANDONED_S)

    work(number, job, send)
