"""The collector from start to stop."""

import gc
import re
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing

from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics
from sqlalchemy.exc import SQLAlchemyError

from edgecm.collector.evidence import EvidenceDiagnoser
from edgecm.collector.intake import MessageIntake
from edgecm.collector.notifications.addresses import addresses_of
from edgecm.collector.notifications.notices import forget_old
from edgecm.collector.notifications.notifier import Notifier
from edgecm.collector.ranker import Ranker
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.migrations import open_database
from edgecm.collector.storage.retention import CautiousClock, thin_out
from edgecm.collector.web.app import WebApp
from edgecm.collector.web.server import serving
from edgecm.common.heartbeat import Heartbeat
from edgecm.common.log import logger

_DAY_S = 86400


def collect(settings: CollectorSettings) -> None:
    """Store messages and serve the fleet until SIGTERM or SIGINT."""
    curve, allowed = settings.read_keys()
    heartbeat, diagnoser = Heartbeat(), EvidenceDiagnoser(settings.read_machines())
    addresses = addresses_of(settings.notify)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    with ExitStack() as stack:
        database = stack.enter_context(closing(open_database(settings.db, create=True)))
        stopped = threading.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopped.set())
        notifier = stack.enter_context(Notifier(database, addresses, settings, registry))
        intake = stack.enter_context(MessageIntake(database, allowed, registry).listening(settings, curve))
        ranker = stack.enter_context(Ranker(database, settings))
        site = WebApp(database, ranker, diagnoser, notifier, settings, registry, allowed, heartbeat)
        stack.enter_context(site.snapshot)
        url, is_serving = stack.enter_context(serving(site.app, settings.http))
        notifier.start(settings.public_url or _reachable(url))
        heartbeat.serves_at(url)
        heartbeat.describe(f"Serving {url}")
        heartbeat.ready()
        keys = "none" if allowed is None else len(allowed)
        logger.info(
            "ready", page=url, listen=settings.listen, keys=keys, db=database.name, metrics=f"{url}metrics"
        )
        gc.freeze()  # or every few commits would walk all that the libraries loaded
        gc.set_threshold(50_000)  # and a large fleet's page would walk its own rows over and over
        for pause_s in _chores(database, settings):
            if stopped.is_set():
                break
            intake.take_waiting(pause_s)
            if is_serving():
                heartbeat.beat()
        heartbeat.stopping()
    logger.info("stopped")


def _reachable(url: str) -> str:
    """A link to "every address" leads nowhere."""
    return re.sub(r"//(0\.0\.0\.0|\[::\]):", lambda _: f"//{socket.gethostname()}:", url)


def _chores(database: Database, settings: CollectorSettings) -> Iterator[float]:
    """Do a step of retention where one is due, and yield how long intake may then wait for messages."""
    raw_s = settings.keep_raw_days * _DAY_S
    clock = CautiousClock(database)
    while True:
        n_folded = 0
        due_at = time.monotonic() + min(max(raw_s / 2, 1), 3600)
        try:
            now = clock.now()
            all_before = now - settings.keep_days * _DAY_S if settings.keep_days else None
            with database.writing() as connection:
                forget_old(connection, now)
            for n_readings in thin_out(database, now - raw_s, all_before):
                n_folded += n_readings
                yield 0.01  # also lets another collector have SQLite's lock
        except SQLAlchemyError as error:
            logger.warning("cannot thin out old readings", cause=cause_of(error))
        if n_folded:
            logger.debug("old readings are now hourly means", readings=n_folded)
        while time.monotonic() < due_at:
            yield 0.2
