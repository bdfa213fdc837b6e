import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.alarms import trends
from edgecm.common.terminal import table
from tests.support import datasets, detection, rigs

FAULTY_SEED = 4


def row(run):
    found = (
        run.first(),
        run.first(["alarm"]),
        run.rule("rms_g"),
        run.rule("rms_g", later_half=True),
        run.rule("kurtosis"),
    )
    marks = ", ".join(f"{mark} {at}" for mark, at in run.marks.items())
    rivals = [
        name
        for name, at in zip(("RMS", "RMS, later half", "kurtosis"), found[2:], strict=True)
        if at is not None and (found[0] is None or at < found[0])
    ]
    return run.name, len(run.readings), marks, *("-" if at is None else at for at in found), "; ".join(rivals)


def beside(run, without):
    found = (run.first(), without.first(), run.readings[-1].health, without.readings[-1].health)
    return run.name, *("never" if each is None else each for each in found)


def while_healthy(run):
    """In time order. FEMTO has no labels, so the second fifth of each life is taken as healthy."""
    end = {"IMS": rigs.IMS_DAMAGE, "FEMTO": 2 * run.start}.get(run.name.split()[0]) or run.marks["broken"]
    raised = [reading.health in detection.RAISED for reading in run.readings[run.start : end]]
    return run.name, len(raised), sum(raised)


def of_stream(run):
    splice = run.marks["splice"]
    hours = np.array_split(run.column("baseline_distance_deg")[run.start : splice], 24)
    means = [part.mean() for part in hours]
    delays = (
        "never" if at is None else f"{run.readings[at].time - run.readings[splice].time:.0f} s"
        for at in (run.first(), run.first(["alarm"]))
    )
    return (
        f"{run.name}: each 24th has a mean distance of {min(means):.3f} to {max(means):.3f} degrees; "
        f"the highest score is {np.nanmax(run.column('score')[:splice]):.2f}. "
        "After the splice: warning {}, alarm {}.".format(*delays)
    )


def of_repair(run):
    after = [reading.health for reading in run.readings[detection.REPAIR :]]
    n_raised = sum(health in detection.RAISED for health in after)
    return (
        f"{run.name}: an RMS rule corrected for speed warns at {run.rule('rms_g', by_speed=True)}. "
        f"After the repair it is ok from {detection.REPAIR + after.index('ok')}, and {n_raised} blocks warn."
    )


def of_gearboxes(runs):
    delays = [None if run.first() is None else run.first() - run.marks["broken"] for run in runs]
    found = sorted(delay for delay in delays if delay is not None and delay >= 0)
    return (
        f"Gearbox, {len(runs)} other sets and orders of loads: {len(found)} warn on the broken tooth, "
        f"after {found[0]} to {found[-1]} snapshots; {delays.count(None)} miss it; "
        f"{len(runs) - len(found) - delays.count(None)} warn falsely."
    )


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.alarms")
    parser.add_argument("--out", type=Path, default=Path("build/alarms"), help="where the pictures go")
    parser.add_argument("--hours", type=float, default=24, help="the length of the healthy stream")
    parser.add_argument("--shuffles", type=int, default=20, help="of each FEMTO control, and of the gearbox")
    options = parser.parse_args()
    for path in (datasets.IMS, datasets.FEMTO, datasets.GEARBOX):
        datasets.require(path)
    options.out.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        data = datasets.unpacked(Path(scratch))
        bearings = sorted((data / "femto").iterdir())
        stream = pool.submit(detection.stream, data / "ims", options.hours)
        turbines = [pool.submit(detection.turbine, seed, seed == FAULTY_SEED) for seed in range(6)]
        jobs = [
            *(pool.submit(detection.ims, data / "ims", bearing) for bearing in (1, 2, 3, 4)),
            stream,
            *(pool.submit(detection.femto, folder) for folder in bearings),
            pool.submit(detection.gearbox),
            *turbines,
            pool.submit(detection.turbine, FAULTY_SEED, True, False),
        ]
        uncoded = [
            *(pool.submit(detection.ims, data / "ims", bearing, coded=False) for bearing in (1, 2, 3, 4)),
            *(pool.submit(detection.femto, folder, coded=False) for folder in bearings),
            pool.submit(detection.gearbox, coded=False),
        ]
        controls = [pool.submit(detection.femto_controls, folder, options.shuffles) for folder in bearings]
        gearboxes = list(pool.map(detection.gearbox_at_random, range(options.shuffles)))
        runs = [job.result() for job in jobs]

        head = ("case", "blocks", "", "warning", "alarm", "RMS", "later half", "kurtosis", "ahead of edgecm")
        print(table([head, *map(row, runs)]), end="\n\n")
        named = {run.name: run for run in runs}
        pairs = [(named[job.result().name], job.result()) for job in uncoded]
        head = ("case", "warning with the dictionary", "without", "health at the end with it", "without")
        print(table([head, *(beside(*pair) for pair in pairs)]), end="\n\n")
        head = ("case, in time order", "healthy blocks judged", "of them in warning")
        print(table([head, *(while_healthy(run) for run, _ in pairs)]), end="\n\n")
        print(of_stream(stream.result()))
        for folder, control in zip(bearings, controls, strict=True):
            n_warned = sum(at is not None for at in control.result())
            print(f"FEMTO {folder.name}, control: {n_warned} of {options.shuffles} shuffles warn.")
        print(of_gearboxes(gearboxes))
        print(of_repair(turbines[FAULTY_SEED].result()))
    for run in runs:
        trends.draw(run, options.out)
    print(f"The trends are in {options.out}.")


if __name__ == "__main__":
    main()
