"""Workers on this machine."""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.queues import Queue

from edgecm.replay.engine import Job
from edgecm.replay.spread import Batch, Task, work

_batches: "Queue[Batch]"


@dataclass
class _Cores:
    n_cores: int
    pool: ProcessPoolExecutor
    batches: "Queue[Batch]"

    def submit(self, number: int, job: Job) -> Task:
        return self.pool.submit(_work, number, job)

    def receive(self) -> Sequence[Batch]:
        with suppress(queue.Empty):
            return [self.batches.get(timeout=0.1)]
        return []


@contextmanager
def cores(n_cores: int) -> Iterator[_Cores]:
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that this process's threads hold
    batches: Queue[Batch] = context.Queue(4 * n_cores)
    lifeline, our_end = context.Pipe(duplex=False)
    with ProcessPoolExecutor(n_cores, context, _start, (batches, lifeline)) as pool, our_end:
        yield _Cores(n_cores, pool, batches)


def _start(batches: "Queue[Batch]", lifeline: Connection) -> None:
    global _batches
    _batches = batches
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_the_replay() -> None:
        """The pipe closes however that ends, even by SIGKILL."""
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=end_with_the_replay, daemon=True).start()


def _work(number: int, job: Job) -> None:
    work(number, job, _batches.put)
