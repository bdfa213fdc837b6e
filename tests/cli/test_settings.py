"""Flags, variables and configuration files."""

import os
import re
import socket
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

import edgecm
from edgecm.cli.help import HEADINGS
from edgecm.cli.main import cli
from edgecm.cli.options import settings_options
from edgecm.daemon.settings import DaemonSettings
from tests.released.interface import commands
from tests.support.processes import free_endpoint

CONFIG = 'source = "tcp://127.0.0.1:1"\nstate-dir = "state"\nasset = 7\n'


def resolved(tmp_path, config, *flags, **environment):
    @click.command()
    @settings_options(DaemonSettings, configurable=True)
    def probe(settings, check):
        found.append(settings)

    found, path = [], tmp_path / "edgecm.toml"
    path.write_bytes(config if isinstance(config, bytes) else config.encode())
    CliRunner().invoke(probe, ["--config", str(path), *flags], env=environment, catch_exceptions=False)
    return found[0]


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    config = CONFIG + 'min_rms = 1\nmin_rpm = 1\nblock = 1000\nbind = true\nchannel = ["a", "b"]\n'
    settings = resolved(
        tmp_path, config, "--min-rms", "3", "--no-bind", EDGECM_MIN_RMS="2", EDGECM_MIN_RPM="2"
    )
    assert (settings.min_rms, settings.min_rpm, settings.block, settings.bind) == (3, 2, 1000, False)
    assert (settings.asset, settings.channel, settings.metrics) == ("7", ("a", "b"), "127.0.0.1:9480")
    assert resolved(tmp_path, CONFIG, "--metrics", ":99").metrics == "127.0.0.1:99"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    assert resolved(tmp_path, CONFIG.replace("\n", "\r\n").encode(encoding)).asset == "7"


@pytest.mark.parametrize(
    ("extra", "flags", "environment", "message"),
    [
        ("min_rmss = 1", [], {}, "`min_rmss` is not a setting. Did you mean `min_rms`"),
        ("min_rms = true", [], {}, "edgecm.toml: `min_rms` is 'True', but should be a valid number"),
        ("state_dir = 'b'", [], {}, "set twice"),
        ("[run]\nbind = true", [], {}, "no .table"),
        ("block = \n", [], {}, "not valid TOML.*line 4"),
        ("", ["--block", "300"], {}, "--block .300. must be at least twice --max-atom"),
        ("", ["--budget-ms", "nan"], {}, "--budget-ms is 'nan'"),
        ("", ["--publish-every", "inf"], {}, "--publish-every is 'inf'"),
        ("", ["--collector", "host:5570"], {}, "--collector .*should look like tcp://"),
        ("", ["--metrics", "localhost:99999"], {}, "--metrics"),
        ("", ["--state-dir", ""], {}, "--state-dir is empty"),
        ("", [], {"EDGECM_LEARNING": "fast"}, "EDGECM_LEARNING is 'fast', but should be 'anchored'"),
    ],
)
def test_a_bad_setting_is_refused_by_name(tmp_path, extra, flags, environment, message):
    with pytest.raises(edgecm.InputError, match=message):
        resolved(tmp_path, CONFIG + extra, *flags, **environment)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --state-dir s --asset a", "--source is missing"),
        ("run --state-dir s --asset a --source 127.0.0.1:5555", "--source 127.0.0.1:5555: is no file"),
        ("run --state-dir file --asset a --source FREE", "--state-dir file"),
        ("run --state-dir s --asset a --source FREE --baseline file", "file: is not a baseline"),
        ("run --state-dir s --asset a --source FREE --metrics BUSY", "--metrics 127.0.0.1"),
        ("run --state-dir s --asset a --source tcp://BUSY --bind", "--source tcp://127.0.0.1"),
        ("run --config missing.toml", "missing.toml: cannot be read"),
        ("collect --db d --listen tcp://BUSY", "--listen"),
        ("collect --db mysql:///fleet", "--db"),
        ("export --db missing --out a.csv", "no such file"),
        ("replay file", "Pass --rate"),
        ("replay missing --rate 100", "missing: cannot be read"),
        ("replay file --rate 100 --out a.xlsx", ".jsonl or .csv"),
        ("replay file --rate 100 --channel x", "has only ch1"),
        ("send file --rate 100 --to FREE --fault gear", "--fault is for the simulator"),
        ("send --rate 100 --to FREE", "--rate is for files"),
    ],
)
def test_commands_refuse_with_status_2_and_no_traceback(processes, tmp_path, line, message):
    (tmp_path / "file").write_text("0.5\n0.1\n")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        line = line.replace("BUSY", f"127.0.0.1:{busy.getsockname()[1]}").replace("FREE", free_endpoint())
        assert message in processes.run(*line.split(), status=2, cwd=tmp_path).stderr


def test_a_misspelt_variable_is_pointed_out(processes):
    result = processes.run("run", status=2, env=os.environ | {"EDGECM_MIN_RMSS": "1"})
    assert "Did you mean EDGECM_MIN_RMS?" in result.stderr


@pytest.mark.parametrize("name", cli.list_commands(None))
def test_help_has_an_example(name):
    assert f"  edgecm {name} " in CliRunner().invoke(cli, [name, "--help"]).output


@pytest.mark.slow
def test_help_and_the_collector_do_not_load_numba():
    script = (
        "import sys; from edgecm.cli.main import cli;"
        "[cli.get_command(None, name) for name in cli.list_commands(None)];"
        "import edgecm.collector.service; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_every_public_name_loads():
    assert all(getattr(edgecm, name).__name__ == name for name in edgecm.__all__)


@pytest.mark.slow
def test_a_turbine_needs_no_extra():
    script = (
        "import sys, edgecm.daemon.service, edgecm.delivery.replay; from edgecm.cli.main import cli;"
        "[cli.get_command(None, name) for name in cli.list_commands(None)];"
        "assert not {'jinja2', 'matplotlib', 'scipy.signal', 'sklearn', 'sqlalchemy', 'starlette'}"
        " & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", [name for name, command in commands() if len(command.params) > 12])
def test_a_long_help_page_has_each_flag_once_under_a_heading_with_the_usual_ones_first(name):
    page = CliRunner().invoke(cli, [*name.split()[1:], "--help"]).output
    headings = re.findall(r"^(\w[\w ]+):$", page, re.MULTILINE)
    assert headings[0] == "Usual options"
    assert set(headings[1:]) <= HEADINGS.keys()
    flags = [each.opts[0] for each in dict(commands())[name].params if each.opts[0].startswith("--")]
    assert sorted(re.findall(r"^  (--[\w-]+)", page, re.MULTILINE)) == sorted(flags)


@pytest.mark.parametrize(
    ("name", "flags"),
    [("demo", ("--run-for", "--seconds")), ("novelty", ("--healthy-windows", "--commission"))],
)
def test_a_renamed_flag_keeps_its_released_name(name, flags):
    for flag in flags:
        assert f"{flags[0]} is '0'" in str(CliRunner().invoke(cli, [name, flag, "0"]).exception)
