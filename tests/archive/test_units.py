"""Each column, header line and unit-like ending is used, told of, or refused."""

import json
import re

import h5py
import numpy as np
import pytest

import edgecm
from edgecm.archive.scales import name_and_unit
from tests.support.archives import NOON, G, assert_channels, noise, read, write_rows

A, B, TIMES = noise(1000), noise(1000, seed=1), np.arange(1000) / 2000


@pytest.mark.parametrize(
    ("unit", "labels"),
    [
        ("m/s2", "a_mss|a_m_s_2|a..m.s.2.|a {m/s²}|a <m s^-2>|a (metres per second squared)|a(米/秒²)"),
        (
            "m/s2",
            "a [㎨]|accMs2",
        ),
        ("m/s2", "a, m/sec2|a_m_per_s2|a (м/с²)|a [m·s⁻²]|a / m/s/s|a [(m/s)/s]"),
        ("mm/s2", "a_mms2|a_mm_s2|a (millimeter/second^2)"),
        ("mg", "accMg|a [mgn]|a_milli-g|a.mg|X/mg|X-mg"),
        ("g", "a_g|a (g pk)|a [G]|a (g's)"),
        ("counts", "a_lsb|a [ADC]|a_cts"),
        ("V", "Voltage_0|a (V)|a_volts"),
        ("mm/s", "a_mm_s|a_mms|a (mm/sec RMS)"),
        ("kg", "a (kg)"),
        ("km/s2", "a_km/s2|a (km/s2)"),
        ("fur", "a [fur]"),
        (
            None,
            "a (DE)|a [NDE]|a[0]|a (X)|a_v|a_h|a_raw|Main bearing|a (drive end)|a_min|gearbox in|MG|a [x]",
        ),
        (None, "a [input]|a [Gearbox]|a [X-axis]|a [DE-H]|a [10g]|a (fore/aft)"),
        (
            None,
            "a (0°)|a (Dev/ai0)|a s/s|a (rad)|a_sec|a_G",
        ),
    ],
)
def test_a_unit_in_a_name(unit, labels):
    assert {label: name_and_unit(label)[1] for label in labels.split("|")} == dict.fromkeys(
        labels.split("|"), unit
    )


@pytest.mark.parametrize("label", ["a [fur]", "a (pC)", "a_km_s2", "a (µε)"])
def test_an_unknown_unit_is_never_g(tmp_path, label):
    path = write_rows(tmp_path / "a.csv", TIMES, A, header=f"time,{label}\n")
    with pytest.raises(edgecm.InputError, match=r"no known unit of acceleration.*--unit"):
        read(path)
    np.testing.assert_allclose(*read(path, unit="mg").only.channels.values(), A / 1000)


def test_beside_acceleration_a_column_with_no_unit_is_none(tmp_path):
    path = write_rows(tmp_path / "a.csv", TIMES, A, B, header="time,a [g],other\n")
    assert (list(read(path).only.channels), "left out other" in read(path).notes) == (["a"], True)
    for settings in ({"unit": "other=g"}, {"channel": "*"}):
        assert_channels(read(path, **settings).only, {"a": A, "other": B})


@pytest.mark.parametrize(
    ("header", "rate_hz", "rpm", "factor", "start"),
    [
        ("ODR: 2 kSa/s (nominal)\nSpeed: 25 rev/s\n", 2000, 1500, 1, 0),
        ("Output: m/s2\nSample interval: 0.5 millisec\nMax RPM: 3600\n", 2000, None, 1 / G, 0),
        (
            "采样频率:2000\n转速:900\n单位:mg\n开始时间:2026年3月1日 20:00:00\n时区:UTC+8\n",
            2000,
            900,
            1e-3,
            NOON,
        ),
        ("SampleRate,RPM\n2000,1500\nStart: 1 March 2026, 13:00:00 CET\n", 2000, 1500, 1, NOON),
        ("fs=2000\nDate: Mar 1, 2026\nTime: 07:00:00\nTime zone: America/New_York\n", 2000, None, 1, NOON),
        (";SampleRate, 2000,Hz\n;RPM, -9999\n", 2000, None, 1, 0),
    ],
)
def test_header_lines_as_loggers_write_them(tmp_path, header, rate_hz, rpm, factor, start):
    recording = read(write_rows(tmp_path / "a.txt", A, header=header)).only
    assert_channels(recording, {"ch1": A * factor}, rate_hz)
    assert (recording.rpm, recording.time) == (rpm, start)


@pytest.mark.parametrize(
    ("header", "told"),
    [
        ("Gain: 20\n", "not used: `Gain`"),
        ("2 of 7 (repeat)\n\n", "not used: lines like"),
        ("Speed: 12 m/s\n", "`Speed` was not used, since its unit m/s"),
        ("Start: 2026-03-01 12:00:00 IST\n", "`Start` is no date with a time and a known zone"),
        ("Sensitivity: 100 mV/g\n", "sensitivity was not used.*--unit mV"),
        ("Sample rate: 2500\n", "states 2500 Hz, but its time column gives 2000 Hz"),
        ("Sample rate: 2000\ndt: 0.001\n", "`Sample rate` gives 2000 Hz, which was used, but `dt` 1000 Hz"),
        ("Sample rate: 2000\nSample rate: 4000\n", "give different rates"),
        ("Points: 2048\n", "another number of rows than its header says"),
    ],
)
def test_a_line_that_is_not_used_or_disagrees_is_told(tmp_path, header, told):
    found = read(write_rows(tmp_path / "a.csv", TIMES, A, header=f"{header}time,a\n"))
    assert_channels(found.only, {"a": A}, 2000)
    assert re.search(told, found.notes), found.notes


def test_units_that_disagree(tmp_path):
    path = write_rows(tmp_path / "a.csv", TIMES, A, header="Unit: g\ntime,a [mg]\n")
    assert "is in mg, which was used, but is also said to be in g" in read(path).notes
    write_rows(path, TIMES, A, B, header="Channel: a\nUnit: mg\nChannel: b\nUnit: g\ntime,a,b\n")
    assert_channels(read(path).only, {"a": A / 1000, "b": B})
    with pytest.raises(edgecm.InputError, match="is in mg or g"):
        read(write_rows(path, TIMES, A, header="Unit: mg\nUnit: g\ntime,a\n"))


def test_attributes_are_used_or_told(tmp_path):
    stored = np.where(np.arange(1000) == 7, 123, 1000 * A).astype("i2")
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        about = {"fs": 2000, "uom": "m/s2", "scale_factor": 1e-3, "_FillValue": 123, "preamp": 10}
        file.create_dataset("a", data=stored).attrs.update(about)
    assert_channels(read(path).only, {"a": np.where(stored == 123, np.nan, stored / 1000 / G)}, 2000)
    assert "not used: `preamp`" in read(path).notes


@pytest.mark.parametrize(
    ("values", "told"),
    [
        (G + A, "like gravity in m/s2. If so, pass --unit m/s2"),
        (1000 + 20.5 * A, "like gravity in mg"),
        (3000.5 * A, "over 100 g RMS"),
        ((50 * A).round(), "whole numbers were taken as g"),
        (40 + np.sin(30 * TIMES), "changes too slowly"),
        (5.0 * (np.arange(1000) % 100 < 9) + A / 1000, "looks like a pulse signal"),
    ],
)
def test_what_physics_doubts_is_told_until_a_flag_settles_it(tmp_path, values, told):
    path = write_rows(tmp_path / "a.csv", TIMES, B, values, header="time,a,b\n")
    assert told in read(path).notes
    assert not read(path, unit="g").notes
    assert not read(write_rows(path, TIMES, A, 1 + B, header="time,a,b\n")).notes


def test_a_ramp_and_a_pulse_train_are_no_channel_and_no_speed(tmp_path):
    pulses = 5.0 * (np.arange(1000) % 200 < 9)
    found = read(
        write_rows(tmp_path / "a.csv", A, np.arange(1000) % 64, pulses, header="a,b,speed\n"), rate=2000
    )
    assert (list(found.only.channels), found.only.rpm) == (["a"], None)
    assert ("left out b. It only counts" in found.notes, "--tacho speed" in found.notes) == (True, True)


@pytest.mark.parametrize("kind", ["csv", "npy", "jsonl"])
def test_a_number_that_interleaves_sensors(tmp_path, kind):
    table, path, name = np.array([np.repeat(TIMES[:500], 2), [1, 2] * 500, A]).T, tmp_path / f"a.{kind}", "k"
    if kind == "npy":
        np.save(path, table)
        name = "2"
    elif kind == "csv":
        write_rows(path, *table.T, header="time,k,value\n")
    else:
        write_rows(path, [json.dumps(dict(zip(["time", "k", "value"], row, strict=True))) for row in table])
    with pytest.raises(edgecm.InputError, match=f"several sensors. Choose with --where '{name}=1'"):
        read(path)
    recording = read(path, where=f"{name}=2").only
    assert ([each.tolist() for each in recording.channels.values()], recording.rate_hz) == (
        [A[1::2].tolist()],
        2000,
    )
