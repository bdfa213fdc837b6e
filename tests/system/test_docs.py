"""The manual's examples run, and it names every metric."""

import re
import subprocess
import sys

import numpy as np
import pytest

import edgecm
from edgecm.monitor.baseline import parse_baselines
from tests.support import ROOT
from tests.support.pages import examples
from tests.support.processes import free_endpoint
from tests.support.signals import ringing


def test_the_python_examples(tmp_path):
    for folder in ("healthy", "archive"):
        (tmp_path / folder).mkdir()
        np.save(tmp_path / folder / "1.npy", ringing(2000))
    script = "".join(examples("python.md", "python"))
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "0.0 unknown setting the limits" in result.stdout, result.stderr
    assert "none " in result.stdout, result.stderr


def test_the_example_machine(tmp_path):
    (tmp_path / "m.toml").write_text(*examples("machine.md", "toml"))
    assert edgecm.load_machine(tmp_path / "m.toml").tone_orders == [0.25, 1, 4.75, 23]


def test_the_example_baseline():
    (text,) = examples("formats.md", "json")
    shown = [float(hz) for hz in re.search(r'_hz": \[(.*), (.*)\]', text).groups()]
    assert parse_baselines(text)["axial"].as_dict()["centre_frequencies_hz"] == pytest.approx(shown, abs=1)


def test_the_example_producer_and_the_list_of_metrics(processes):
    daemon = processes.daemon("--commission", 1, "--block", 1280, "--collector", free_endpoint(), socket=())
    (script,) = examples("daq.md", "python")
    script = script.replace("tcp://127.0.0.1:5555", daemon.endpoint).replace("range(600)", "range(30)")
    subprocess.run([sys.executable, "-c", script], check=True)
    assert daemon.metric("edgecm_blocks_total", channel="axial", outcome="coded") > 0
    served = set(re.findall(r"# TYPE (edgecm_\w+)", daemon.page() + processes.collector().page()))
    documented = set(re.findall(r"`(edgecm_\w+)`", (ROOT / "docs" / "metrics.md").read_text()))
    assert served == documented
