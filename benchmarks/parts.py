"""Naming the damaged part: python -m benchmarks.parts [TABLE...]"""

import itertools
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import edgecm
from edgecm.common.terminal import table
from edgecm.model.parts import estimated_speed
from edgecm.simulator.site import DAY_S
from edgecm.simulator.three_stage import MACHINE_FILE, ThreeStageTurbine
from edgecm.simulator.turbine import FRAME_SAMPLES, RATE_HZ, Fault
from tests.support import datasets, drivetrains, rigs
from tests.support.processes import START, Processes

PHM_CASES = (("spur1", 2), ("spur2", 1), ("spur4", 1), ("spur6", 1), ("spur7", 1))
FIRST_SEED = 1000  # the defaults were developed on lower ones


def _said(words):
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())


def _named(fault, part):
    return f"{part.split()[-1]} {fault}" if part else "none"


def phm():
    machine, healthy = edgecm.Machine(**drivetrains.PHM_MACHINE), drivetrains.phm_recordings("spur1")
    yield "Real: PHM 2009", "diagnose alone", "diagnose --healthy", "the monitor, after each recording"
    for sensor, (case, run) in itertools.product(("input", "output"), PHM_CASES):
        later = drivetrains.phm_recordings(case, run)
        columns = []
        for references in ([], [(each.channels[sensor], each.rpm_profile) for each in healthy]):
            found = (
                edgecm.diagnose(
                    each.channels[sensor], each.rate_hz, each.rpm_profile, machine, healthy=references
                )
                for each in later
            )
            columns.append(_said(_named(each.verdict, each.part) for each in found))
        readings = drivetrains.phm_monitored(sensor, later)
        yield f"{case}, {sensor} sensor", *columns, _said(_named(each.fault, each.part) for each in readings)


def speeds():
    machine = edgecm.Machine(**drivetrains.PHM_MACHINE)
    recordings = [
        each for case, run in (("spur1", 1), *PHM_CASES) for each in drivetrains.phm_recordings(case, run)
    ]
    yield "Real: the speed from the mesh", "signals", "sure", "median error", "worst error", "worst if sure"
    for rpm_range in (None, (1500, 3300)):
        found = [
            (estimate.is_sure, abs(estimate.rpm / each.rpm - 1))
            for each in recordings
            for samples in each.channels.values()
            if (estimate := estimated_speed(machine, samples, each.rate_hz, rpm_range))
        ]
        is_sure, errors = np.array(found).T
        figures = np.median(errors), errors.max(), errors[is_sure > 0].max()
        yield (
            f"range {rpm_range or 'not given'}",
            len(found),
            int(is_sure.sum()),
            *(f"{each:.3%}" for each in figures),
        )


def profiles():
    real = [loadmat(path)["tach"].ravel() for path in sorted((datasets.DATA / "turbine_tacho").glob("*.mat"))]
    yield "Real CWRU races, resampled", "with the pulses", "with the mean speed"
    for name, trains in (
        ("along ten days of a turbine", real),
        ("along a 20 % ramp", [drivetrains.ramp(500)]),
    ):
        results = []
        for (path, fault, rpm), train in itertools.product(rigs.cwru("[io]*"), trains):
            samples, pulses = drivetrains.along(np.load(path).ravel(), 12000, rpm, train)
            with tempfile.TemporaryDirectory() as folder:
                np.savez(file := Path(folder, "a.npz"), samples=samples, tach=pulses)
                (recording,) = rigs.read(file, 12000, tacho="tach", pulses_per_rev=2)
            found = (
                edgecm.diagnose(samples, 12000, speed, rigs.machine(rigs.CWRU)).verdict
                for speed in (recording.rpm_profile, recording.rpm)
            )
            results.append(["right" if each == fault else each for each in found])
        yield name, *map(_said, zip(*results, strict=True))


def _life(seed, kind):
    """A healthy year with a recording every ten days, or a fault that grows for 60 days."""
    days = np.arange(0, 60, 3) if kind else np.arange(0, 365, 10)
    fault = kind and Fault(kind, 14 * DAY_S, 60 * DAY_S)
    return list(drivetrains.three_stage_life(seed, fault, days * DAY_S + 977 * np.arange(len(days))))


def simulated():
    yield (
        "Simulated: three stages",
        "turbines",
        "recordings",
        "named at the end",
        "first named at this share of full size",
    )
    with ProcessPoolExecutor() as pool:
        for kind, count in (("main", 2), ("planet", 2), ("intermediate", 2), ("inner", 2), (None, 20)):
            lives = list(pool.map(_life, range(FIRST_SEED, FIRST_SEED + count), [kind] * count))
            firsts = [next((each for each in life if each.part), None) for life in lives]
            named = _said(
                f"{life[-1].part} ({life[-1].fault})" if life[-1].part else "nothing" for life in lives
            )
            sizes = ", ".join(f"{(each.time / DAY_S - 14) / 60:.0%}" for each in firsts if each)
            n_warned = sum(any(each.health in ("warning", "alarm") for each in life) for life in lives)
            title = kind or f"healthy for a year; {n_warned} warned"
            yield title, count, sum(map(len, lives)), named, sizes or "never"


def cost():
    """The daemon's processor time over the signal's time, once it is monitoring."""
    turbine, n_before, n_measured = ThreeStageTurbine(FIRST_SEED), 700, 1000
    start_s = next(
        at
        for at in itertools.count(0, 3600)
        if turbine.site.operation(at + np.arange(0, 2400, 60.0)).rpm.min() > 1700
    )
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        daemon = processes.daemon("--machine", MACHINE_FILE, "--commission", n_before, "--when-full", "wait")
        with processes.producer(daemon) as producer:
            for number in range(n_before + n_measured):
                if number == n_before:
                    daemon.wait_for("edgecm_blocks_total", 8 * n_before)
                    cpu_s = daemon.metric("process_cpu_seconds_total")
                (samples,), rpm = turbine.record(
                    start_s + (seconds := number * FRAME_SAMPLES / RATE_HZ), FRAME_SAMPLES
                )
                for channel in range(1, 9):
                    producer.send(
                        samples,
                        f"ch{channel}",
                        time=START + seconds,
                        rpm=rpm,
                        rpm_profile=turbine.rpm_profile,
                    )
        while daemon.metric("edgecm_blocks_total") < 8 * (n_before + n_measured):
            time.sleep(2)
        share = (daemon.metric("process_cpu_seconds_total") - cpu_s) / (n_measured * FRAME_SAMPLES / RATE_HZ)
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
        peak_mb = int(status.partition("VmHWM:")[2].split()[0]) / 1024
        yield (
            "Simulated: eight channels that each follow every component",
            "indicators",
            "of a core",
            "peak memory",
        )
        yield "", len(daemon.samples("edgecm_indicator", channel="ch1")), f"{share:.1%}", f"{peak_mb:.0f} MB"


if __name__ == "__main__":
    tables = {each.__name__: each for each in (phm, speeds, profiles, cost, simulated)}
    if unknown := set(sys.argv[1:]) - tables.keys():
        sys.exit(f"There is no table {unknown.pop()}. Choose from {', '.join(tables)}.")
    for chosen in sys.argv[1:] or tables:
        print(table(list(tables[chosen]())), end="\n\n", flush=True)
