"""`edgecm collect` and `edgecm export` as processes, on SQLite and on PostgreSQL."""

import csv
import signal
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import msgpack
import psutil
import pytest

from tests.support.messages import deliver, judged, message
from tests.support.processes import START, free_endpoint, until


def outcomes(collector):
    samples = collector.samples("edgecm_collector_messages_total")
    return {sample.labels["outcome"]: sample.value for sample in samples if sample.value}


def test_a_bad_message_blocks_nothing_and_a_repeat_is_stored_once(processes, location):
    collector = processes.collector(database=location)
    deep = []
    for _ in range(500):
        deep = [deep]
    bad = [
        b"\xc1",
        judged(2, rms_g=float("nan")),
        judged(3, v=9),
        judged(4, reason="a\0b"),
        judged(5, rpm="9"),
    ]
    bad += [judged(6, blocks=2**40), judged(7, rms_g=1e308), message(8, "atoms"), message(9, x=deep)]
    batch = [judged(1), *bad, judged(10, later="kept"), message(11, "novelty", index=[1, {"a": None}])]
    for _ in range(2):
        receipt = deliver(collector.endpoint, batch)
        assert receipt == {
            "v": 1,
            "stored": True,
            "refused": dict.fromkeys(range(1, 10), "malformed") | {3: "version"},
        }
    assert outcomes(collector) == {"stored": 3, "duplicate": 3, "rejected": 18}
    bomb = zlib.compress(msgpack.packb([bytes(2**26)]))
    assert deliver(collector.endpoint, [bomb])["refused"] == {0: "malformed"}
    assert collector.stop() == 0
    first, later, novelty = collector.messages()
    assert (first.items() >= batch[0].items(), later["later"], novelty) == (True, "kept", batch[-1])


def test_export_selects_and_a_table_holds_one_kind(processes, tmp_path, monkeypatch):
    collector, out = processes.collector(), tmp_path / "out.csv"
    readings = [judged(number, asset=asset) for number in range(5) for asset in ("T01", "T02")]
    deliver(collector.endpoint, [*readings[::-1], message(2, "health", health="ok", reason="fine")])
    chosen = collector.messages("--asset", "T02", "--since", START + 60, "--until", "2026-01-01T00:03Z")
    assert [(each["asset"], each["id"]) for each in chosen] == [("T02", "reading1"), ("T02", "reading2")]
    monkeypatch.setenv("EDGECM_DB", f"sqlite:///{collector.database}")
    for kind, expected in (([], [each["id"] for each in readings]), (["--kind", "health"], ["health2"])):
        processes.run("export", "--out", out, *kind)
        with out.open() as file:
            assert [row["id"] for row in csv.DictReader(file)] == expected
    assert ".jsonl" in processes.run("export", "--out", out, "--kind", "atoms", status=2).stderr
    assert "2026-03-01" in processes.run("export", "--out", out, "--since", "01/02/2026", status=2).stderr


def test_two_collectors_share_a_database_and_store_each_message_once(processes, location):
    collectors = [processes.collector(database=location, wait=False) for _ in range(2)]
    for collector in collectors:
        collector.wait_until_ready()
    messages = [judged(number, asset=f"T{number % 7}", channel=f"c{number % 3}") for number in range(4000)]

    def send(collector, messages):
        for start in range(0, len(messages), 50):
            until(
                lambda start=start: deliver(collector.endpoint, messages[start : start + 50])["stored"], "it"
            )

    with ThreadPoolExecutor() as pool:
        list(pool.map(send, collectors * 2, [messages, messages, messages[::-1], messages[::-1]]))
    assert sum(outcomes(collector).get("stored", 0) for collector in collectors) == 4000
    assert [each["id"] for each in collectors[0].messages()] == [each["id"] for each in messages]
    for collector in collectors:
        assert len(collector.json("fleet")["assets"]) == 7


def test_a_database_that_crashes_is_waited_for_and_its_password_is_not_shown(processes, postgres_server):
    location = postgres_server.new_database()
    collector = processes.collector(database=location)
    assert deliver(collector.endpoint, [judged(1)])["stored"]
    postgres_server.crash()
    try:
        assert not deliver(collector.endpoint, [judged(2)])["stored"]
        assert collector.get("").status == 503
        assert collector.samples("edgecm_collector_database_up")[0].value == 0
        refusal = processes.run("export", "--db", location, "--out", "-", status=1).stderr
    finally:
        postgres_server.start()
    assert deliver(collector.endpoint, [judged(2)])["stored"]
    assert len(collector.messages()) == 2
    assert "cannot be used" in refusal
    assert "hunter2" not in refusal + str(collector.log())


def test_a_message_that_only_the_database_refuses_blocks_nothing(processes, postgres_server):
    location = postgres_server.new_database("--template", "template0", "--encoding", "LATIN1")
    collector = processes.collector(database=location)
    batch = [judged(number, asset="風車" if number == 5 else "Ängen") for number in range(9)]
    assert deliver(collector.endpoint, batch)["refused"] == {5: "unstorable"}
    assert [each["asset"] for each in collector.messages()] == ["Ängen"] * 8


def test_old_readings_become_hourly_means_while_it_runs(processes):
    collector = processes.collector("--keep-raw-days", 1e-5)
    deliver(collector.endpoint, [judged(number, distance=number) for number in range(60)])
    (hour,) = until(lambda: len(found := collector.messages()) == 1 and found, "the readings to be folded")
    assert (hour["readings"], hour["baseline_distance_deg"], hour["id"]) == (60, 29.5, None)


def ranking_process(collector):
    children = psutil.Process(collector.process.pid).children()
    return next(child for child in children if "spawn_main" in " ".join(child.cmdline()))


def test_intake_and_the_page_never_wait_for_the_forests_whose_process_is_replaced_and_reaped(processes):
    processes.forks = False
    collector = processes.collector("--rank-every", 0.2)
    deliver(collector.endpoint, [judged(number, distance=0.2 + number % 5 / 100) for number in range(20)])
    until(lambda: collector.json("fleet")["fitted_at"], "a fit")
    stuck = ranking_process(collector)
    stuck.suspend()
    for number in range(20, 25):
        assert deliver(collector.endpoint, [judged(number, distance=3, health="alarm")])["stored"]
    assert collector.json("fleet")["assets"][0]["health"] == "alarm"
    stuck.kill()
    until(lambda: collector.metric("edgecm_fleet_baseline_distance_degrees") == 3, "another fit")
    orphan = ranking_process(collector)
    collector.stop(signal.SIGKILL)
    until(lambda: not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE, "its end")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--db", "mysql://me:hunter2@host/x"], "postgresql://USER@HOST/NAME"),
        (["--db", "postgresql://me:hun@ter2@localhost/x"], "%40"),
        (["--keep-days", 3], "--keep-raw-days"),
        (["--position", "ch1"], "PATTERN=NAME"),
    ],
)
def test_bad_settings_are_named(processes, tmp_path, arguments, cause):
    common = ["--db", tmp_path / "f.db", "--listen", free_endpoint()]
    refusal = processes.run("collect", *common, *arguments, status=2).stderr
    assert cause in refusal
    assert "ter2" not in refusal


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("uvicorn", ["collect", "--db", "f.db"], "collector"),
        ("sqlalchemy", ["export", "--db", "f.db", "--out", "-"], "collector"),
        ("psycopg", ["export", "--db", "postgresql:///x", "--out", "-"], "postgres"),
        ("sklearn", ["rank", "a.csv"], "rank"),
    ],
)
@pytest.mark.slow
def test_a_missing_extra_is_named(tmp_path, module, arguments, extra):
    script = f"import sys; sys.modules[{module!r}] = None; from edgecm.cli.main import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    assert (result.returncode, f"pip install '.[{extra}]'" in result.stderr) == (1, True), result.stderr
