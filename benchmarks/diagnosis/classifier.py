"""`edgecm classify` on CWRU: on another load, and on another size of fault."""

import json
import subprocess
import sys

from tests.support import rigs

TRIALS = {
    "Load 0 to load 1": ("*load0", "*load1"),
    "0.007 to 0.021 inch": ("*007*", "*021*"),
    "0.021 to 0.007 inch": ("*021*", "*007*"),
}


def _edgecm(*arguments):
    line = [sys.executable, "-m", "edgecm", "classify", *map(str, arguments)]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def table(scratch, *geometry):
    columns, model, labels = {}, scratch / "model.json", scratch / "labels.jsonl"
    for trial, (known, new) in TRIALS.items():
        manifests = (
            rigs.manifest(scratch / "known.csv", known, normal=True),
            rigs.manifest(scratch / "new.csv", new),
        )
        steps = ["--split-off", "normal", "--split-off", "ball", *geometry]
        answer = _edgecm("train", manifests[0], "--test", manifests[1], *steps, "--out", model, "--json")
        result, column = json.loads(answer)["test"], {}
        for method, each in result["methods"].items():
            column[f"{method}: one step, three, their mean"] = ", ".join(
                f"{share:.1%}" for share in (each["one_step"], each["in_steps"], sum(each["steps"]) / 3)
            )
        for name, each in result["regression"].items():
            column[f"{name} regression: rounded, MAE, RMSE"] = "{accuracy:.1%}, {mae:.2f}, {rmse:.2f}".format(
                **each
            )
        rows = []
        for path, _, rpm in rigs.cwru(new):
            _edgecm("predict", model, path, "--rate", 12000, "--rpm", rpm, "--out", labels)
            rows += map(json.loads, labels.read_text().splitlines())
        column["Windows marked unfamiliar"] = f"{sum(not row['familiar'] for row in rows)} of {len(rows)}"
        columns[trial] = column
    yield "Real data" + ", with geometry" * bool(geometry), *columns
    yield from ((name, *(column[name] for column in columns.values())) for name in column)
