"""The three users' first hours, as `benchmarks.manual` follows them: their files, and what they must see."""

import re
import subprocess
import time
from contextlib import ExitStack

import numpy as np

from edgecm.simulator.field import FieldTurbine
from edgecm.simulator.turbine import Fault
from tests.support import controllers
from tests.support.pages import examples
from tests.support.processes import until

FIRST_S, EVERY_S, N_RECORDINGS = 1769904000, 6 * 3600, 520
# The start of a command, and what it must print.
EXPECTED = {
    "engineer": {
        "edgecm inspect": r"(?s)condition Power.*ch1 +\d+ +0 +12800",
        "edgecm replay archive/ --layout turbine-files.toml --commission": r"new impacts",
        "edgecm replay archive/ --layout turbine-files.toml --machine": r"outer race",
    },
    "operator": {
        "edgecm run --config edgecm.toml --check": r"(?s)rpm +1650.*power_kw +1450",
        "edgecm status": r"ch1: ok",
        "curl": r'condition="power_kw"} 1450',
    },
    "analyst": {
        "curl -s http://127.0.0.1:9481/api/cases/1": r'"state":"(acknowledged|closed)"',
        "curl -s http://127.0.0.1:9481/api/cases": r'"impacts_hz":\d',
        "cat": r"T01,ch1,2026-.*Outer race spalled",
    },
}


def dated(time_s):
    return time.strftime("%Y-%m-%d_%H-%M-%S", time.gmtime(time_s))


def write_archive(folder, fault):
    """A simulated turbine in the field, with its SCADA table beside the folder."""
    folder.mkdir(parents=True)
    turbine, rows = (
        FieldTurbine(3, fault),
        ["Timestamp,Generator speed (rpm),Power (kW),Oil temperature (°C)"],
    )
    for number in range(N_RECORDINGS):
        (samples,), rpm = turbine.record(number * EVERY_S, 16384)
        np.save(folder / f"{dated(FIRST_S + number * EVERY_S)}.npy", samples)
        for minutes in (0, 10):
            stamp = time.strftime("%Y-%m-%d %H:%M", time.gmtime(FIRST_S + number * EVERY_S + 60 * minutes))
            rows.append(",".join(map(str, [stamp, round(rpm, 1), *turbine.conditions.values()])))
    (folder.parent / "scada.csv").write_text("\n".join(rows))


def follow(shell, user):
    """Run a walk-through's commands but its install. Returns those that failed, or printed something else."""
    folder, failed = shell.folder, []
    with ExitStack() as stack:
        if user == "operator":
            write_archive(folder / "incoming", None)
            (settings,) = examples("operator.md", "toml")
            (folder / "edgecm.toml").write_text(settings.replace('"192.0.2.10"', '"127.0.0.1"'))
            stack.enter_context(controllers.serving("example", 502))
        else:
            write_archive(folder / "archive", Fault("outer", 400 * EVERY_S, 200 * EVERY_S))
        for line in "".join(examples(f"{user}.md", "sh")).splitlines()[1:]:
            if line.endswith("&"):
                shell.run(line)
                if user == "operator":
                    _bring_a_new_file(folder)
                continue
            result = subprocess.run(line, shell=True, cwd=folder, capture_output=True, text=True)
            wanted = next((text for start, text in EXPECTED[user].items() if line.startswith(start)), "")
            is_right = not result.returncode and re.search(wanted, result.stdout + result.stderr)
            print("ok    " if is_right else "FAILED", line, flush=True)
            if not is_right:
                failed.append(line)
                print(f"expected {wanted!r} in:", (result.stdout + result.stderr)[-2000:])
        return failed + shell.close()


def _bring_a_new_file(folder):
    until(lambda: "commissioned" in (folder / "edgecm-run.log").read_text(), "the end of commissioning")
    loudest = max(folder.glob("incoming/*"), key=lambda path: np.load(path).std())
    np.save(folder / "incoming" / f"{dated(time.time() - 1)}.npy", np.load(loudest)[::-1])
    time.sleep(15)
