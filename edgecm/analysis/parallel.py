"""Replays on several cores or on a Dask cluster, with the result that one core would give.

Workers send their steps back in batches, through a queue of bounded size. The batches wait on disk, and are
merged in the steps' own order once all jobs are done.
"""

import heapq
import multiprocessing
import os
import pickle
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from multiprocessing.connection import Connection
from multiprocessing.queues import Queue
from pathlib import Path
from typing import Any, Protocol

from edgecm.analysis.replay import Job, ReplayStep
from edgecm.analysis.windows import Progress
from edgecm.common.errors import InputError, OperationError
from edgecm.common.scratch import scratch_folder

StepBatch = tuple[int, int, float, bytes]
"""The job's number, the batch's, the files done since the last, and the pickled steps. The last has none."""

_STEPS_IN_A_BATCH, _SECONDS_TO_A_BATCH = 200, 0.5


class Task(Protocol):
    def done(self) -> bool: ...

    def result(self) -> Any: ...


class Workers(Protocol):
    n_cores: int

    def submit(self, number: int, job: Job) -> Task: ...

    def receive(self) -> Sequence[StepBatch]:
        """What has come, after a short wait."""


def work(number: int, job: Job, send: Callable[[StepBatch], object]) -> None:
    """What a worker does. A job that is run again, after its worker was lost, sends the same batches."""
    steps: list[ReplayStep] = []
    n_sent, files, sent_at = 0, 0.0, time.monotonic()

    def on_progress(more: float) -> None:
        nonlocal files, sent_at
        files += more
        if time.monotonic() > sent_at + _SECONDS_TO_A_BATCH:
            send((number, -1, files, b""))
            files, sent_at = 0, time.monotonic()

    for step in job.steps(on_progress):
        steps.append(step)
        if len(steps) == _STEPS_IN_A_BATCH:
            send((number, n_sent, 0, pickle.dumps(steps)))
            n_sent, steps = n_sent + 1, []
    send((number, n_sent, files, pickle.dumps(steps)))
    send((number, n_sent + 1, 0, b""))


def shared_out(jobs: Sequence[Job], n_cores: int) -> list[Job]:
    """Each share of an asset reads all its files, so an asset is split only for cores that would be idle."""
    most = -(-n_cores // len(jobs))
    counts = [max(min(most, job.archive.n_columns), 1) for job in jobs]
    return [
        replace(job, share=share, n_shares=n)
        for job, n in zip(jobs, counts, strict=True)
        for share in range(n)
    ]


def replay_in_parallel(
    jobs: Sequence[Job], workers: Workers, on_progress: Progress
) -> Iterator[tuple[str, ReplayStep]]:
    """Each asset's steps in turn."""
    jobs = shared_out(jobs, workers.n_cores)
    with scratch_folder() as scratch:
        paths = [scratch / str(number) for number in range(len(jobs))]
        _gather([workers.submit(number, job) for number, job in enumerate(jobs)], workers, paths, on_progress)
        for asset, parts in groupby(zip(jobs, paths, strict=True), lambda part: part[0].asset):
            merged = heapq.merge(*(_steps_in(path) for _, path in parts), key=lambda step: step.order)
            yield from ((asset, step) for step in merged)


def _gather(tasks: list[Task], workers: Workers, paths: list[Path], on_progress: Progress) -> None:
    awaited = dict.fromkeys(range(len(tasks)), 0)
    while awaited:
        for number, batch, files, steps in workers.receive():
            on_progress(files)
            if batch == awaited.get(number):
                awaited[number] += 1
                with paths[number].open("ab") as file:
                    file.write(steps)
                if not steps:
                    del awaited[number]
        for number in awaited:
            if tasks[number].done():
                _raise_any(tasks[number])


def _raise_any(task: Task) -> None:
    try:
        task.result()
    except (InputError, OperationError):
        raise
    except BaseException as error:  # a cluster's cancellation is no Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        raise OperationError(f"a worker failed ({type(error).__name__}: {error}).") from None


def _steps_in(path: Path) -> Iterator[ReplayStep]:
    with path.open("rb") as file:
        while file.peek(1):
            yield from pickle.load(file)


_batches: "Queue[StepBatch]"


@dataclass
class _Cores:
    n_cores: int
    pool: ProcessPoolExecutor
    batches: "Queue[StepBatch]"

    def submit(self, number: int, job: Job) -> Task:
        return self.pool.submit(_work, number, job)

    def receive(self) -> Sequence[StepBatch]:
        with suppress(queue.Empty):
            return [self.batches.get(timeout=0.1)]
        return []


@contextmanager
def cores(n_cores: int) -> Iterator[_Cores]:
    context = multiprocessing.get_context("spawn")  # a fork would copy locks that this process's threads hold
    batches: Queue[StepBatch] = context.Queue(4 * n_cores)
    lifeline, our_end = context.Pipe(duplex=False)
    with ProcessPoolExecutor(n_cores, context, _start, (batches, lifeline)) as pool, our_end:
        yield _Cores(n_cores, pool, batches)


def _start(batches: "Queue[StepBatch]", lifeline: Connection) -> None:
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
