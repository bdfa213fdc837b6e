"""One recording, written in a random combination of the shapes that loggers and libraries use."""

import json
from typing import NamedTuple

import numpy as np

from tests.support.archives import NOON, G

RATE_HZ, RPM = 2000, 1500
UNITS = {"g": 1, "m/s2": G, "m/s^2": G, "mg": 1000, "mm/s²": 1000 * G, "milli-g": 1000, "furlongs": 7}
NO_ADVICE = "(it must be read)"


class Case(NamedTuple):
    """If it is not read rightly, a message must have the `advice`."""

    values: np.ndarray
    rpm: float | None
    start: float | None
    settings: dict
    advice: str
    shape: list

    def is_right(self, recordings):
        (recording, *others), found = recordings, np.array(list(recordings[0].channels.values()))
        return (
            not others
            and found.shape == self.values.shape
            and np.allclose(found, self.values, atol=1e-5, equal_nan=True)
            and abs(recording.rate_hz / RATE_HZ - 1) < 1e-3
            and recording.rpm == self.rpm
            and (self.start is None or abs(recording.time - self.start) < 0.02)
        )

    def __repr__(self):
        return f"{self.shape} with {self.settings}"


def random_file(folder, rng, n_samples=700):
    shape = []

    def one_of(*choices):
        shape.append(choices[rng.integers(len(choices))])
        return shape[-1]

    values = rng.standard_normal((one_of(1, 2, 3), n_samples)).round(3) / 4
    unit, rpm, hole = one_of(*UNITS), one_of(None, RPM), one_of(None, None, "empty", -9999, 9.9e37, "NaN")
    stored, advice = (
        (values * UNITS[unit]).round(7).astype(object),
        "--unit" if unit == "furlongs" else NO_ADVICE,
    )
    if hole and (hole != -9999 or UNITS[unit] < 99):
        rows = [one_of(0, 1, 33), n_samples // 2, n_samples - 1]
        values[0, rows], stored[0, rows] = np.nan, {"empty": None, "NaN": np.nan}.get(hole, hole)
    form = one_of("table", "table", "table", "json", "json lines", "cell", "beside", "files")
    clock = (
        one_of("stated", "seconds", "ms", "dates", "unix")
        if form in ("table", "json lines", "files")
        else "stated"
    )
    about = (
        {one_of("Sample rate", "fs", "ODR"): one_of(RATE_HZ, "2 kHz", "2000 S/s")}
        if clock == "stated"
        else {}
    )
    about |= {one_of("RPM", "Shaft speed"): RPM} if rpm else {}
    about |= one_of({}, {"Firmware": "2.1"}, {"Max RPM": 3600})
    labels = ["x", "y", "z"][: len(values)]
    if (
        (style := one_of("{} [{}]", "{} ({})", "{}_{}", "stated")) == "stated"
        or form == "beside"
        or unit == "furlongs"
    ):
        about["Unit"] = unit
    else:
        labels = [style.format(name, unit) for name in labels]
    columns = dict(zip(labels, stored.tolist(), strict=True))

    if clock != "stated":
        n = np.arange(n_samples)
        times = (
            n / RATE_HZ
            + {
                "even": 0,
                "late": (n % 190 == 77) * 0.9 / RATE_HZ,
                "jitter": rng.uniform(0, 0.6 / RATE_HZ, n_samples),
                "fifo": -(n % 20) * 0.98 / RATE_HZ,
            }[one_of("even", "late", "jitter", "fifo")]
        )
        stamps = {
            "seconds": ("time [s]", times.round(6).tolist()),
            "ms": ("t_ms", (1000 * times).round(3).tolist()),
            "dates": ("timestamp", [f"2026-03-01T12:00:{each:09.6f}Z" for each in times]),
            "unix": ("timestamp", (NOON * 10**6 + (10**6 * times).round().astype(int)).tolist()),
        }[clock]
        columns = dict([stamps]) | columns
        if one_of("oldest first", "oldest first", "newest first") == "newest first":
            columns = {name: each[::-1] for name, each in columns.items()}
    if form in ("table", "json lines") and "Unit" not in about:
        extra = one_of(None, "Temperatur", "load", "gyro (°/s)")
        columns |= {extra: (40 + rng.standard_normal(n_samples)).round(2).tolist()} if extra else {}

    if form == "table":
        _write_table(folder / "a.csv", columns, about, one_of)
    elif form == "files":
        times = {} if clock == "stated" else dict([next(iter(columns.items()))])
        for number, label in enumerate(labels, 1):
            _write_table(folder / f"run_ch{number}.txt", times | {label: columns[label]}, about, one_of)
    elif form == "json":
        (folder / "a.json").write_text(json.dumps(one_of(about | columns, {"meta": about, "data": columns})))
        shape.pop()
    elif form == "json lines":
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        (folder / "a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
        (folder / "a.jsonl.json").write_text(json.dumps(about))
    elif form == "cell":
        mark = one_of(" ", ";", ", ")
        cells = [
            '"' + mark.join("nan" if x is None else str(x) for x in each) + '"' for each in columns.values()
        ]
        (folder / "a.csv").write_text(
            f"{','.join([*about, *columns])}\n{','.join([*map(str, about.values()), *cells])}\n"
        )
    else:
        np.save(folder / "a.npy", np.array(stored, float).T)
        (folder / "a.json").write_text(json.dumps(about))
    return Case(values, rpm, NOON if clock in ("dates", "unix") else None, {}, advice, shape)


def _write_table(path, columns, about, one_of):
    delimiter, mark = one_of((",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","))

    def cell(value):
        is_number = isinstance(value, float)
        return (
            ("" if len(columns) > 1 else "n/a")
            if value is None
            else str(value).replace(".", mark if is_number else ".")
        )

    style = one_of("{}: {}", "# {} = {}", f"{{}}{delimiter}{{}}")
    facts = [style.format(*each) for each in about.items()]
    rows = [
        delimiter.join(columns),
        *(delimiter.join(map(cell, row)) for row in zip(*columns.values(), strict=True)),
    ]
    lines = [*facts, *rows] if one_of("header", "header", "footer") == "header" else [*rows, *facts]
    path.write_bytes(one_of("\n", "\r\n").join([*lines, ""]).encode(one_of("utf-8", "utf-8-sig", "utf-16")))
