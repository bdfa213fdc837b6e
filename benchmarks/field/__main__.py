import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.field import rigs, turbines
from edgecm.common.terminal import table
from tests.support import datasets, releases


def real_cases(data, seeds):
    ims = data / "ims"
    return {
        "seasons": [partial(rigs.seasons, ims, bearing, seed) for bearing in (1, 2, 3, 4) for seed in seeds],
        "spliced": [
            partial(rigs.spliced, ims, n_healthy, is_slow)
            for is_slow in (False, True)
            for n_healthy in (365, 547, 730, 912)
        ],
        "recorded": [
            *(partial(rigs.ims, ims, bearing) for bearing in (1, 2, 3, 4)),
            *(partial(rigs.femto, folder) for folder in sorted((data / "femto").iterdir())),
            rigs.gearbox,
        ],
        "phm09": [partial(rigs.phm, sensor, seed) for sensor in ("input", "output") for seed in seeds],
        "gearbox": [partial(rigs.gearbox_with_loads, 20)],
    }


def main():
    parts = ("seasons", "spliced", "recorded", "phm09", "gearbox", "healthy", "faulty")
    parser = argparse.ArgumentParser("python -m benchmarks.field")
    parser.add_argument("--only", action="append", choices=parts, help="repeatable; by default all")
    parser.add_argument("--seeds", type=int, default=3, help="of each random order of real recordings")
    parser.add_argument("--turbines", type=int, default=100, help="healthy simulated ones")
    parser.add_argument("--years", type=float, default=1, help="of each of those")
    parser.add_argument("--every", type=int, default=21600, help="seconds between their snapshots")
    parser.add_argument("--faulty", type=int, default=6, help="simulated turbines with each fault")
    parser.add_argument(
        "--first-seed", type=int, default=1000, help="the defaults were developed on lower ones"
    )
    parser.add_argument("--no-release", action="store_true", help="leave out the first release")
    options = parser.parse_args()
    chosen, first, with_release = options.only or parts, options.first_seed, not options.no_release
    if with_release:
        releases.installed()

    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        if set(chosen) - {"healthy", "faulty"}:
            for path in (datasets.IMS, datasets.FEMTO, datasets.GEARBOX, datasets.PHM):
                datasets.require(path)
            cases = real_cases(datasets.unpacked(Path(scratch)), range(first, first + options.seeds))
            for name in filter(cases.get, chosen):
                jobs = [
                    [pool.submit(case, each) for each in (False, True)[: 1 + with_release]]
                    for case in cases[name]
                ]
                rows = [(f"Real: {name}", "now", "first release")[: 2 + with_release]]
                for results in ([job.result() for job in pair] for pair in jobs):
                    rows += [(title, *(each[title] for each in results)) for title in results[0]]
                print(table(rows), end="\n\n", flush=True)

        def lives(n_turbines, kind=None):
            life = partial(
                turbines.life,
                kind=kind,
                with_release=with_release,
                every_s=options.every,
                years=options.years,
            )
            return list(pool.map(life, range(first, first + n_turbines)))

        if "healthy" in chosen:
            print(
                "Simulated:",
                table(turbines.healthy_rows(lives(options.turbines), options.years)),
                sep="\n",
                end="\n\n",
                flush=True,
            )
        if "faulty" in chosen:
            faulty = {kind: lives(options.faulty, kind) for kind in turbines.KINDS}
            print("Simulated:", table(turbines.faulty_rows(faulty)), sep="\n")


if __name__ == "__main__":
    main()
