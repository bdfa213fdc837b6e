"""Install into clean environments, and run the manual's commands as written: python -m benchmarks.manual

Each user's walk-through runs from a wheel and from a git URL, with only the extras that it names. The
commands run on simulated files, in a network namespace that has only loopback. Those that need sudo,
systemd or Docker are listed and left to `benchmarks.boot` and `benchmarks.image`.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import savemat

from benchmarks import walkthroughs
from edgecm.simulator.turbine import Fault, Turbine
from tests.support.processes import until

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = max(ROOT.glob("tests/released/*/expected.json")).parent
FEBRUARY = 1769904000
RUNNABLE = re.compile(r"(edgecm|export|promtool|prometheus) ")
SERVICE = re.compile(r"edgecm (run|collect|send) |prometheus ")
ALONE = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def write_recordings(folder, count, seed=1, fault=None, stem=""):
    folder.mkdir(parents=True, exist_ok=True)
    turbine = Turbine(seed, fault)
    for number in range(count):
        date = time.strftime("%Y.%m.%d.%H.%M.%S", time.gmtime(FEBRUARY + 6 * 3600 * number))
        np.save(folder / f"{stem}{date}.npy", turbine.record(1.28 * number, 16384)[0][0])


def lay_out(work):
    """The files that the manual's examples name."""
    worn = Fault("outer", 400, 10)
    for name, count in {
        "archive": 340,
        "incoming": 5,
        "T01": 340,
        "T02": 340,
        "healthy": 40,
        "farm/T01": 5,
        "farm/T02": 5,
    }.items():
        write_recordings(work / name, count, fault=None if name == "T01" else worn)
    for name in ("suspect", "later", "classifier/new"):
        write_recordings(work / name, 5, fault=Fault("outer", 0, 0))
    signal = np.load(max(work.glob("suspect/*")))
    savemat(work / "bearing.mat", {"signal": signal})
    (work / "classifier" / "healthy").mkdir()
    savemat(work / "classifier" / "healthy" / "97.mat", {"X097_DE_time": np.tile(signal, 8)})
    for seed, stem in enumerate(("inner_007", "inner_021", "outer_007", "outer_021")):
        write_recordings(work / "classifier" / "faults", 2, seed, Fault(stem[:5], 0, 0), stem)
    for page, language, name in (
        ("classifier", "csv", "classifier/manifest.csv"),
        ("machine", "toml", "turbine.toml"),
        ("ranking", "csv", "faults.csv"),
        ("daq", "python", "producer.py"),
    ):
        (work / name).write_text(blocks(ROOT / "docs" / f"{page}.md", language)[0])
    rows = (f"{FEBRUARY + 600 * number},{1000 + number % 7}" for number in range(36 * 340))
    (work / "scada.csv").write_text("\n".join(["time,Power (kW)", *rows]))
    (work / "security").mkdir()
    shutil.copytree(work / "archive", work / "field" / "archive")
    shutil.copy(SAMPLES / "fleet.db", work)
    shutil.copytree(SAMPLES / "state" / "evidence", work / "state" / "evidence")


class Shell:
    """Services stay up until another of their kind starts, or the page ends."""

    def __init__(self, folder):
        self.folder, self.services, self.exports, self.failed = folder, {}, "", []

    def run(self, line):
        if line.startswith("export "):
            self.exports += f"{line}; "
            return
        self.stop(kind := " ".join(line.split()[:2]))
        log = self.folder / f"{kind.replace(' ', '-').replace('/', '')}.log"
        with log.open("w") as file:
            script = f"{self.exports}exec {line.removesuffix('&')}"
            process = subprocess.Popen(["bash", "-c", script], cwd=self.folder, stdout=file, stderr=file)
        if RUNNABLE.match(line) and ("--check" in line or not SERVICE.match(line)):
            self._judge(line, process.wait(600), log)
            return
        self.services[kind] = line, process, log
        if kind in ("edgecm run", "edgecm collect"):
            until(lambda: process.poll() is not None or "ready" in log.read_text(), line)
        else:
            time.sleep(5)

    def stop(self, kind):
        if kind in self.services:
            line, process, log = self.services.pop(kind)
            ended = process.poll()
            process.terminate()
            status = process.wait(60)
            self._judge(line, status if kind in ("edgecm run", "edgecm collect") else ended, log)

    def _judge(self, line, status, log):
        print("FAILED" if status else "ok    ", line, flush=True)
        if status:
            self.failed.append(line)
            print(log.read_text()[-1000:])

    def close(self):
        for kind in list(self.services):
            self.stop(kind)
        return self.failed


def judge_a_channel(shell):
    shell.run(
        "edgecm run --source archive/ --rate 12800 --speed 0 --rename ch1=axial --state-dir state "
        "--asset T01 --commission 99"
    )
    until(lambda: "health changed" in (shell.folder / "edgecm-run.log").read_text(), "a judged block")


def follow_the_manual(work):
    failed = []
    pages = sorted(page for page in ROOT.glob("docs/*.md") if page.stem not in walkthroughs.EXPECTED)
    for page in (ROOT / "README.md", *pages):
        shell = Shell(work / page.stem if (work / page.stem).is_dir() else work)
        for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
            if not RUNNABLE.match(line):
                print("left  ", line)
                continue
            if "--scheduler" in line:
                shell.run("dask scheduler --host 127.0.0.1 --no-dashboard")
                shell.run("dask worker tcp://127.0.0.1:8786 --no-dashboard")
            if line.startswith("edgecm accept") and not shell.services:
                judge_a_channel(shell)
            shell.run(line)
            if page.stem == "operating" and line.startswith("edgecm run"):
                shell.run("python producer.py")
        failed += shell.close()
    return failed


def try_the_base(work):
    shell = Shell(work)
    shell.run("edgecm replay archive/ --rate 12800 --out base.csv")
    shell.run(
        "edgecm run --source archive/ --rate 12800 --speed 0 --state-dir base --asset T01 --commission 99"
    )
    until(lambda: "commissioned" in (work / "edgecm-run.log").read_text(), "the end of commissioning")
    shell.run("edgecm status --state-dir base")
    failed = shell.close()
    shutil.rmtree(work / "base")
    return failed


def walk_through(work):
    """That of the user whom the folder is named after."""
    return walkthroughs.follow(Shell(work), work.name)


def trials(scratch, wheel):
    """What to install, the function to try it with, and the folder to do that in."""
    url = ROOT.as_uri().replace("file://", "git+file://localhost")  # pip 23 refuses one with no host
    for kind, requirement in (("wheel", f"{wheel}{{}}"), ("git", f"edgecm{{}} @ {url}")):
        yield requirement.format(""), try_the_base, scratch / "work"
        for user in walkthroughs.EXPECTED:
            (extras,) = re.findall(
                r"^pip install '\.(\[.*\])'", blocks(ROOT / "docs" / f"{user}.md", "sh")[0]
            )
            (folder := scratch / kind / user).mkdir(parents=True)
            yield requirement.format(extras), walk_through, folder
    yield f"{wheel}[all]", follow_the_manual, scratch / "work"


def main():
    with tempfile.TemporaryDirectory() as name:
        scratch, n_failed = Path(name), 0
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, ROOT], check=True
        )
        (wheel,) = scratch.glob("*.whl")
        lay_out(scratch / "work")
        for requirement, trial, folder in trials(scratch, wheel):
            print(f"\n{trial.__name__} in {folder.name}, with {requirement}", flush=True)
            programs = scratch / "env" / "bin"
            subprocess.run([sys.executable, "-m", "venv", "--clear", programs.parent], check=True)
            subprocess.run(
                [programs / "pip", "install", "-q", "--no-compile", requirement], check=True, cwd=name
            )
            clean = {"PATH": f"{programs}:{os.defpath}:/usr/sbin", "HOME": name, "LANG": "C.UTF-8"}
            line = [*ALONE, sys.executable, "-m", "benchmarks.manual", trial.__name__, folder]
            n_failed += subprocess.run(line, env=clean, cwd=ROOT).returncode
        sys.exit(f"{n_failed} commands failed." if n_failed else 0)


if __name__ == "__main__":
    sys.exit(len(globals()[sys.argv[1]](Path(sys.argv[2]))) if sys.argv[1:] else main())
