"""What users do with their stored files. The answers are recorded with the samples, and asked for again."""

import json

import numpy as np

from tests.support.signals import Machine

SMALL = ("--block", 1024, "--atoms", 2, "--max-atom", 70, "--commission", 40, "--publish-every", 3600)
ROUTES = (
    "api/fleet",
    "api/channel",
    "api/trend",
    "api/baseline",
    "api/cases",
    "api/waveforms",
    "api/waveform",
    "api/spectrum",
)


def feed(processes, daemon, machine, channel, count, gain=1, **header):
    expected = daemon.metric("edgecm_blocks_total") + count
    with processes.producer(daemon) as producer:
        for _ in range(count):
            samples, n = machine.samples(gain, rpm=900).astype("<f4"), machine.n_blocks
            producer.send(samples, channel, time=1.78e9 + 600 * n, seq=n, rpm=900, remaining=0, **header)
    daemon.wait_for("edgecm_blocks_total", expected)


def recordings(folder):
    machine = Machine(size=1024)
    for name, count, fault in (("healthy", 40, 0), ("faulty", 6, 2)):
        (folder / name).mkdir(exist_ok=True)
        for number in range(count):
            np.save(folder / name / f"{number:02}.npy", machine.samples(fault=fault))


def watching(processes, files):
    flags = ["--rate", 12800, "--settle", 0.05, *SMALL, "--state-dir", processes.folder / "watched"]
    return processes.watcher(files, *flags)


def rows(text, *keys):
    parsed = [json.loads(line) for line in text.splitlines()]
    return [{key: row[key] for key in keys or row} for row in parsed]


def answers(processes, folder):
    recordings(folder)
    new = [folder / "faulty", "--rate", 12800, "--out", "-"]

    def said(*arguments):
        return processes.run(*arguments).stdout

    found = {
        "status": json.loads(said("status", "--state-dir", folder / "state", "--json"))["channels"],
        "export": rows(said("export", "--db", folder / "fleet.db", "--out", "-")),
        "novelty": rows(
            said("novelty", *new, "--rpm", 900, "--model", folder / "novelty.json"), "value", "over"
        ),
        "replay": rows(said("replay", *new, "--baseline", folder / "baseline.json"), "fidelity_db", "rms_g"),
    }
    for kind in ("case", "audit"):
        found[kind] = rows(said("export", "--db", folder / "fleet.db", "--kind", kind, "--out", "-"))
    if (folder / "layout.toml").exists():
        found["layout"] = rows(
            said("replay", new[0], "--layout", folder / "layout.toml", *new[3:]), "channel", "rms_g"
        )
    for model in sorted(folder.glob("classifier-*.json")):
        found[model.stem] = rows(said("classify", "predict", model, *new), "label", "confidence")
    for readings in ("readings.jsonl", "readings.csv"):
        found[readings] = json.loads(said("rank", folder / readings, "--json"))["channels"][0]["fidelity_db"]
    return found


def routes(collector):
    """Every key in the JSON routes, and the status of the others."""
    named = {"asset": "T01", "channel": "ch1"}
    keys = {key for route in ROUTES for key in _keys(route, json.loads(collector.page(route, **named)))}
    for route in ("", "channel", "outliers", "api/evidence", "api/faults", "metrics", "healthz"):
        with collector.get(route, **named) as answer:
            keys.add(f"/{route} {answer.status}")
    return sorted(keys)


def _keys(path, value):
    yield path
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _keys(f"{path}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            yield from _keys(path, each)
