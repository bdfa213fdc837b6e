"""The daemon from start to stop."""

import asyncio
import math
import signal
import time
from collections.abc import Callable, Coroutine, Iterator, Mapping
from contextlib import ExitStack, closing
from importlib.metadata import version
from typing import Any

import zmq.asyncio

from edgecm.common.errors import OperationError
from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import logger
from edgecm.daemon.backlog import Backlog
from edgecm.daemon.budget import Budget
from edgecm.daemon.channels import LiveChannels
from edgecm.daemon.controller.poller import Controller
from edgecm.daemon.delivery import Delivery
from edgecm.daemon.intake import FrameIntake
from edgecm.daemon.requests import RequestHandler
from edgecm.daemon.saver import Saver
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.daemon.state.folder import StateFolder
from edgecm.daemon.state.registry import ChannelRegistry
from edgecm.daemon.status import control
from edgecm.daemon.status.endpoint import serving
from edgecm.daemon.status.handler import ControlHandler
from edgecm.daemon.status.metrics import Metrics
from edgecm.daemon.status.supervisor import supervise
from edgecm.daemon.watch import FileFeed, FolderIntake
from edgecm.daemon.worker import Worker
from edgecm.monitor.baseline import Baseline
from edgecm.wire.curve import admitting
from edgecm.wire.frames import Frame
from edgecm.wire.receiver import Receiver

_Job = Coroutine[Any, Any, None]


async def serve(
    settings: DaemonSettings,
    baselines: Mapping[str, Baseline],
    frames: Iterator[Frame] | None = None,
    speed: float = 1,
    feed: FileFeed | None = None,
) -> None:
    """Monitor `settings.source`, `frames` at `speed` times real time, or `feed`, until SIGTERM or SIGINT."""
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)

    curve, collector_curve = settings.source_curve(), settings.collector_curve()
    heartbeat, budget = Heartbeat(), Budget(settings.budget_ms)
    with ExitStack() as stack:
        backlog = Backlog(math.ceil(settings.queue_mb * 2**20) if settings.queue_mb else None)
        folder = stack.enter_context(closing(StateFolder(settings.state_dir)))
        registry = ChannelRegistry(folder, settings)
        metrics = Metrics(settings.asset, registry.current)
        metrics.watch("edgecm_damaged_files", "State files set aside.", lambda: len(folder.damaged_files))
        metrics.watch("edgecm_backlog_blocks", "Blocks that wait to be coded.", backlog.__len__)

        def on_open(channel: str) -> None:
            metrics.add_channel(channel)
            for _ in range(backlog.discard(channel)):  # they were cut for the channel's last monitor
                metrics.blocks.add(channel, "shed")

        channels = LiveChannels(settings, baselines, registry, on_open)
        controller = stack.enter_context(Controller(settings.controllers)) if settings.controllers else None
        intake = FrameIntake(settings, channels, backlog, metrics, controller)
        watch = FolderIntake(feed, folder, registry, intake, backlog, metrics) if feed else None
        _watch_sources(metrics, controller, feed)

        delivery = Delivery(settings, collector_curve, folder, metrics) if settings.collector else None
        if delivery:
            stack.enter_context(delivery.sender)
        receiver = None
        if settings.source and frames is None:
            context = zmq.asyncio.Context()
            stack.callback(context.destroy, linger=0)
            if curve and settings.bind:
                refuse = metrics.rejected.labels("key").inc
                stack.enter_context(admitting(context, curve.peers.__contains__, refuse))
            n_channels = max(len(registry.monitors), settings.n_expected_channels)
            receiver = Receiver(
                context,
                settings.source,
                settings.socket,
                settings.bind,
                settings.max_frame_bytes,
                curve,
                n_channels,
            )
            metrics.watch(
                "edgecm_source_disconnects_total", "Lost producers.", lambda: receiver.n_disconnects
            )
        url = stack.enter_context(serving(metrics.exposition, heartbeat, budget, settings.metrics))
        heartbeat.serves_at(url)
        logger.info(
            "started",
            version=version("edgecm"),
            asset=settings.asset,
            source=settings.source or str(settings.watch),
            metrics=url,
        )

        jobs = [
            supervise(registry.current, heartbeat, backlog.turn_lock),
            *([delivery.watch()] if delivery else []),
        ]
        if receiver:
            jobs += [intake.from_socket(receiver), receiver.watch(intake.reject), intake.release_blocks()]
            jobs += [intake.notice_incomplete()]
        elif frames is not None:
            jobs += [intake.from_files(frames, speed)]
        jobs += [watch.run()] if watch else []
        saver = Saver(settings, registry, delivery, metrics, watch)
        requests = RequestHandler(settings, registry, delivery, saver.hurry) if delivery else None
        worker = Worker(settings, registry, backlog, metrics, delivery, heartbeat, budget, saver, requests)

        def on_renewed(status: ChannelStatus) -> None:
            name = status.channel
            logger.warning("rebaselined", channel=name)
            channels.renew(name)
            metrics.forget(name)
            if delivery:
                delivery.publisher.renew(name, time.time(), status.health, status.reason)

        def on_accepted(status: ChannelStatus) -> None:
            logger.warning("accept", channel=status.channel, health=status.health, reason=status.reason)
            if delivery:
                monitor = registry.monitors[status.channel]
                delivery.publisher.tell_acceptance(monitor, time.time(), status.reason)

        handler = ControlHandler(registry, saver.save, worker.at_work, on_renewed, on_accepted)
        jobs.append(control.serve(settings.state_dir, handler.answer))
        jobs += [requests.run(worker.at_work, handler.change)] if requests else []
        known = [baseline.settings for baseline in baselines.values()]
        known += [monitor.settings for monitor in registry.monitors.values()]

        def on_stop() -> None:
            heartbeat.stopping()
            worker.stop()

        await _run_jobs(worker.run(known), jobs, stopped, on_stop)
    if not registry.is_saved:
        raise OperationError(f"{settings.state_dir}: the state could not be saved; the log says why.")
    logger.info("stopped")


def _watch_sources(metrics: Metrics, controller: Controller | None, feed: FileFeed | None) -> None:
    present, staleness = (controller.present, controller.staleness) if controller else (dict, dict)
    metrics.watch(
        "edgecm_controller_value", "A value from the controller, unless it is stale.", present, "name"
    )
    metrics.watch("edgecm_controller_stale", "1 if a value from the controller is stale.", staleness, "name")
    metrics.watch(
        "edgecm_watched_files_waiting",
        "Files that wait their turn, or to be whole.",
        lambda: feed.n_waiting if feed else None,
    )


async def _run_jobs(
    work: _Job, jobs: list[_Job], stopped: asyncio.Event, on_stop: Callable[[], None]
) -> None:
    """Run all until a signal or a failure. The worker finishes and saves even if another job failed."""
    working = asyncio.create_task(work)
    tasks = [asyncio.create_task(job) for job in jobs]

    def stop_on_failure(done: asyncio.Task[None]) -> None:
        if not done.cancelled() and done.exception():
            stopped.set()

    for task in (working, *tasks):
        task.add_done_callback(stop_on_failure)
    await stopped.wait()
    for task in tasks:
        task.cancel()
    results = await asyncio.gather(*tasks, return_exceptions=True)
    on_stop()
    await working
    for result in results:
        if isinstance(result, Exception):
            raise result
