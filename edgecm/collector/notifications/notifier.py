"""Sends the notices, on a thread for each address, so that neither intake nor another address waits."""

import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self
from urllib.parse import urlencode

from prometheus_client import CollectorRegistry, Counter, Gauge
from sqlalchemy.exc import SQLAlchemyError

from edgecm.collector.fleet import silent_assets
from edgecm.collector.notifications import notices
from edgecm.collector.notifications.addresses import NotificationAddress
from edgecm.collector.notifications.notices import Notice
from edgecm.collector.settings import CollectorSettings
from edgecm.collector.storage import queries
from edgecm.collector.storage.database import Database, cause_of
from edgecm.collector.storage.queries import StoredChannel
from edgecm.common.log import Throttle, logger
from edgecm.common.terminal import counted, time_text
from edgecm.model.channel import ChannelKey

_MOST_SINGLE, _MOST_LISTED = 2, 20
_LONGEST_DELAYS = 6
# Turbines that lose their link together were last heard up to two minutes apart.
_SILENCE_HELD_S = 180
_SILENCES_APART = 24  # times --silent-after, so that a link which comes and goes is no nuisance


class Notification(NamedTuple):
    title: str
    text: str
    notices: Sequence[Notice]


def composed(due: Sequence[Notice], url: str) -> list[Notification]:
    """One for each notice, or one summary if there are more than two, or two silent turbines."""
    silent = sorted({notice.asset for notice in due if notice.kind == "silence"})
    if len(due) <= _MOST_SINGLE and len(silent) < 2:
        return [Notification(each.title, f"{each.text}\n{_link(each, url)}", [each]) for each in due]
    latest = {each.case_id: each.title for each in due if each.case_id}
    lines = sorted(latest.values())  # alarms come first
    counts = [f"{counted(len(latest), 'case')} opened or worsened"] if latest else []
    lines[_MOST_LISTED:] = [f"And {len(lines) - _MOST_LISTED} more."] if lines[_MOST_LISTED:] else []
    if silent:
        counts.append(f"{counted(len(silent), 'turbine')} silent")
        more = f", and {len(silent) - _MOST_LISTED} more" if silent[_MOST_LISTED:] else ""
        lines.append(f"No message comes from {', '.join(silent[:_MOST_LISTED])}{more}.")
    return [Notification(" and ".join(counts), "\n".join([*lines, url]), due)]


def _link(notice: Notice, url: str) -> str:
    query = {"asset": notice.asset, "channel": notice.channel, "case": notice.case_id}
    return f"{url}channel?{urlencode({name: value for name, value in query.items() if value})}"


class Notifier:
    """Runs while entered. A notice is sent at least once: a crash just after sending repeats it."""

    def __init__(
        self,
        database: Database,
        addresses: Sequence[NotificationAddress],
        settings: CollectorSettings,
        registry: CollectorRegistry,
    ) -> None:
        self._database, self._addresses, self._settings, self._url = database, addresses, settings, ""
        self._stopped, self._throttle = threading.Event(), Throttle()
        self._threads: list[threading.Thread] = []
        self._started_at = time.monotonic()
        self._n_waiting = dict.fromkeys(addresses, 0)
        text = "Notifications, by what became of them. One that has failed is tried again."
        self._outcomes = Counter("edgecm_collector_notifications", text, ["outcome"], registry=registry)
        for outcome in ("sent", "failed"):
            self._outcomes.labels(outcome)
        text = "Notices that an address has not had yet."
        waiting = Gauge("edgecm_collector_notices_waiting", text, registry=registry)
        waiting.set_function(lambda: max(self._n_waiting.values(), default=0))

    def __enter__(self) -> Self:
        """Enter it before intake starts, so that a new address is told of the first message."""
        with self._database.writing() as connection:
            for address in self._addresses:
                notices.add_address(connection, address.hash, time.time())
        return self

    def start(self, url: str) -> None:
        """`url` is that of the page's root."""
        self._url = url
        jobs: list[tuple[Callable[[], None], float]] = [
            (partial(self._serve, address), min(max(self._settings.notify_delay / 4, 0.1), 2))
            for address in self._addresses
        ]
        jobs += [(self._look_for_silence, min(self._settings.silent_after / 10, 30))] if jobs else []
        self._threads = [threading.Thread(target=self._repeat, args=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        for thread in self._threads:
            thread.join(10)

    def failing(self) -> list[str]:
        """The names of the addresses whose last try failed."""
        if not self._addresses:
            return []
        with self._database.reading() as connection:
            hashes = notices.failing(connection, [address.hash for address in self._addresses])
        return [address.name for address in self._addresses if address.hash in hashes]

    def _repeat(self, job: Callable[[], None], every_s: float) -> None:
        while not self._stopped.wait(every_s):
            try:
                job()
            except SQLAlchemyError as error:
                self._throttle.warn("cannot look for notices", cause=cause_of(error))

    def _silent(self) -> dict[str, StoredChannel]:
        with self._database.reading() as connection:
            return silent_assets(queries.all_channels(connection), self._settings)

    def _look_for_silence(self) -> None:
        """Only once the turbines have had time to reach this collector, which may have been down."""
        least_s = self._settings.silent_after
        if time.monotonic() < self._started_at + least_s or not (silent := self._silent()):
            return
        now = time.time()
        with self._database.writing() as connection:
            recent = {
                each.asset for each in notices.silences_since(connection, now - _SILENCES_APART * least_s)
            }
            for asset, last in silent.items():
                # An older silence may have had a notice that is no longer kept.
                if asset not in recent and now - last.received < notices.KEPT_S:
                    words = f"{asset} is silent", f"Its last message came at {time_text(last.received)}."
                    notices.add_notice(
                        connection, Notice(_silence_key(last), now, "silence", *last.key, *words)
                    )

    def _serve(self, address: NotificationAddress) -> None:
        with self._database.reading() as connection:
            waiting = notices.waiting_for(connection, address.hash)
        self._n_waiting[address] = len(waiting)
        if not self._due(waiting):
            return
        with self._database.writing() as connection:
            if not notices.claim(connection, address.hash, time.time()):
                return
            due = self._due(notices.waiting_for(connection, address.hash))  # another may have been first
        wanted, has_failed = self._wanted(due), False
        if dropped := list(set(due) - set(wanted)):
            with self._database.writing() as connection:  # a silence that has ended must hold up no other
                notices.withdraw(connection, [each.key for each in dropped if each.kind == "silence"])
            self._mark_done(address, dropped)
        for title, text, told in composed(wanted, self._url):
            is_alarm = any(notice.title.startswith("Alarm") for notice in told)
            if has_failed := not address.send(f"[{self._settings.title}] {title}", text, is_alarm=is_alarm):
                self._outcomes.labels("failed").inc()
                self._throttle.warn("cannot notify; it will be tried again", address.hash, to=address.name)
                break
            self._mark_done(address, told)
            self._outcomes.labels("sent").inc()
            logger.info("notified", to=address.name, title=title)
        with self._database.writing() as connection:
            notices.release(connection, address.hash, time.time(), has_failed=has_failed)

    def _mark_done(self, address: NotificationAddress, done: Sequence[Notice]) -> None:
        with self._database.writing() as connection:
            notices.mark_done(connection, address.hash, done)

    def _due(self, waiting: Sequence[Notice]) -> list[Notice]:
        """Notices wait for others that belong with them: a case's until none has come for a while."""
        now, delay_s = time.time(), self._settings.notify_delay
        of_cases, of_silence = (
            [abs(now - each.created) for each in waiting if each.kind == kind] for kind in ("case", "silence")
        )
        is_due = {
            "case": of_cases and (min(of_cases) >= delay_s or max(of_cases) >= _LONGEST_DELAYS * delay_s),
            "silence": of_silence
            and max(of_silence) >= min(_SILENCE_HELD_S, self._settings.silent_after / 2),
        }
        return [notice for notice in waiting if is_due[notice.kind]]

    def _wanted(self, due: Sequence[Notice]) -> list[Notice]:
        """Without those of retired channels, of silences that have ended, and of replays unless asked for."""
        has_silence = any(notice.kind == "silence" for notice in due)
        lasting = {_silence_key(last) for last in self._silent().values()} if has_silence else set()
        return [
            notice
            for notice in due
            if (notice.kind == "case" or notice.key in lasting)
            and (self._settings.notify_replays or not notice.is_replay)
            and not self._settings.is_retired(ChannelKey(notice.asset, notice.channel))
        ]


def _silence_key(last_heard: StoredChannel) -> str:
    return f"silence {last_heard.id} {last_heard.received!r}"
