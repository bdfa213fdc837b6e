"""What the demo plays, and what it shows of the collector's ranking."""

import json
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any, get_args

from edgecm.common.errors import OperationError
from edgecm.common.terminal import table
from edgecm.demo.farm import Farm, free_endpoint
from edgecm.model.health import RAISED
from edgecm.simulator.field import FieldTurbine
from edgecm.simulator.turbine import FRAME_SAMPLES, MACHINE_FILE, RATE_HZ, Fault
from edgecm.wire.frames import Frame
from edgecm.wire.requests import RequestAction
from edgecm.wire.sender import FrameSender

_ASSETS = ("T01", "T02", "T03", "T04", "T05", "T06")
_FAULTY = "T02"
_DAY_S = 86400
_EVERY_S = _DAY_S / 2
_ROWS, _BLOCKS_PER_ROW = 10, 32
_ROW_S = _BLOCKS_PER_ROW * _EVERY_S
_COMMISSION = 120
_FAULT = Fault("outer", onset_s=6 * _ROW_S, growth_s=4 * _ROW_S)
_PATIENCE_S, _LINGERING_EVERY_S = 120, 5
_CELL = 15

_Json = dict[str, Any]
_Fed = list[tuple[FrameSender, FieldTurbine]]


def tell(folder: Path, seconds: float, say: Callable[[str], None], linger: bool) -> None:
    """Run the farm for about `seconds`, with its files in `folder`. With `linger`, keep its page up."""
    say(
        f"All data here is SIMULATED: {len(_ASSETS)} turbines in changing wind, each recorded every 12 hours."
    )
    say("Starting a collector and a daemon for each. The first start compiles for a few seconds.")
    turbines = [
        FieldTurbine(seed, _FAULT if asset == _FAULTY else None) for seed, asset in enumerate(_ASSETS)
    ]
    with Farm(folder) as farm, ExitStack() as stack:
        page, sources = _start(farm, folder)
        senders = [stack.enter_context(FrameSender(source, "push", bind=False)) for source in sources]
        fed = list(zip(senders, turbines, strict=True))
        say(f"\nThe fleet page is at {page}\n")
        start = round(time.time()) - _ROWS * _ROW_S + _EVERY_S
        _play(farm, page, fed, start, seconds, say)
        fleet = _await(farm, page, _is_fitted)
        say("\n" + _conclusion(page, fleet, start))
        if linger:
            say(f"\nThe farm runs on, with its page at {page}, until you press Ctrl-C.")
            say("Open the case there, look at its spectra, decide, or ask its daemon for a waveform.")
            _run_on(farm, fed, start)


def _start(farm: Farm, folder: Path) -> tuple[str, list[str]]:
    collector = free_endpoint()
    serving = ["--listen", collector, "--http", "127.0.0.1:0", "--rank-every", 1, "--title", "SIMULATED farm"]
    (machine := folder / "machine.toml").write_text(MACHINE_FILE)
    farm.start("collector", ["collect", *serving, "--machine", machine, "--db", folder / "fleet.db"])
    page = farm.wait_until_ready("collector")["page"]
    sources = []
    for asset in _ASSETS:
        sources.append(free_endpoint())
        options = {
            "source": sources[-1],
            "socket": "pull",
            "state-dir": folder / asset,
            "asset": asset,
            "metrics": "127.0.0.1:0",
            "collector": collector,
            "publish-every": 0,
            "save-every": 0.3,
            "commission": _COMMISSION,
            "min-rpm": 600,
            "machine": machine,
        }
        allowed = [f"--allow-request={action}" for action in get_args(RequestAction)]
        farm.start(
            asset, ["run", "--bind", *allowed, *(f"--{name}={value}" for name, value in options.items())]
        )
        farm.wait_until_ready(asset)  # the first compiles for all, and no two are given one free port
    return page, sources


def _play(farm: Farm, page: str, fed: _Fed, start: float, seconds: float, say: Callable[[str], None]) -> None:
    say("Each turbine's health, as the collector has it:\n")
    say(("day  " + "".join(asset.ljust(_CELL) for asset in _ASSETS)).rstrip())
    began = time.monotonic()
    for row in range(1, _ROWS + 1):
        for seq in range((row - 1) * _BLOCKS_PER_ROW, row * _BLOCKS_PER_ROW):
            _send_recordings(farm, fed, seq, start, seq * _EVERY_S)
        say(_line(row, _await(farm, page, _has_reached(start + row * _ROW_S - _EVERY_S))))
        time.sleep(max(began + seconds * row / _ROWS - time.monotonic(), 0))


def _run_on(farm: Farm, fed: _Fed, start: float) -> None:
    """In real time, so that no turbine goes silent and a request finds its daemon."""
    for seq in count(_ROWS * _BLOCKS_PER_ROW):
        farm.check()
        _send_recordings(farm, fed, seq, start, time.time() - start)
        time.sleep(_LINGERING_EVERY_S)


def _send_recordings(farm: Farm, fed: _Fed, seq: int, start: float, age_s: float) -> None:
    for sender, turbine in fed:
        (samples,), rpm = turbine.record(age_s, FRAME_SAMPLES)
        while not sender.wait_for_receiver(1):
            farm.check()
        sender.send(Frame("ch1", seq, start + age_s, RATE_HZ, samples, round(rpm, 1), 0, turbine.conditions))


def _has_reached(time: float) -> Callable[[_Json], bool]:
    def has_reached(fleet: _Json) -> bool:
        readings = [asset["channels"][0]["reading"] for asset in fleet["assets"]]
        return sum(bool(reading) and reading["time"] >= time for reading in readings) == len(_ASSETS)

    return has_reached


def _is_fitted(fleet: _Json) -> bool:
    return all(asset["last_contact"] <= (fleet["fitted_at"] or 0) for asset in fleet["assets"])


def _get(url: str) -> _Json:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        url, timeout=_PATIENCE_S
    ) as answer:
        return dict(json.load(answer))


def _await(farm: Farm, page: str, is_reached: Callable[[_Json], bool]) -> _Json:
    deadline = time.monotonic() + _PATIENCE_S
    while not is_reached(fleet := _get(f"{page}api/fleet")):
        farm.check()
        if time.monotonic() > deadline:
            raise OperationError(f"the demo's collector did not catch up within {_PATIENCE_S} s.")
        time.sleep(0.1)
    return fleet


def _line(row: int, fleet: _Json) -> str:
    statuses = {asset["asset"]: asset["status"] for asset in fleet["assets"]}
    cells = (statuses[name].upper() if statuses[name] in RAISED else statuses[name] for name in _ASSETS)
    line = f"{row * _ROW_S / _DAY_S:>3.0f}  " + "".join(cell.ljust(_CELL) for cell in cells)
    return line.rstrip() + (f"  <- a fault starts on {_FAULTY}" if row * _ROW_S == _FAULT.onset_s else "")


def _conclusion(page: str, fleet: _Json, start: float) -> str:
    ranks: list[tuple[object, ...]] = [("rank", "turbine", "health", "anomaly score")]
    lines = [f"The simulated fault began on {_FAULTY} on day {_FAULT.onset_s / _DAY_S:.0f}."]
    quiet = []
    for asset in fleet["assets"]:
        name, (channel,) = asset["asset"], asset["channels"]
        ranks.append((asset["rank"], name, asset["status"], f"{channel['pooled_distance_fidelity']:+.3f}"))
        details = _get(f"{page}api/channel?asset={name}&channel={channel['channel']}")
        if raised := [change for change in details["health_history"] if change["health"] in RAISED]:
            day = (raised[-1]["time"] - start) / _DAY_S
            lines.append(f"{name} warned on day {day:.0f}. Now {asset['reason']}.")
            for found in (each["diagnosis"] for each in details["evidence"][:1]):
                lines.append(
                    f"The verdict on the samples that it sent is {found['verdict']}. {found['reason']}"
                )
        else:
            quiet.append(name)
    lines += [f"Never warned: {', '.join(sorted(quiet))}."] if quiet else []
    for case in _get(f"{page}api/cases")["cases"]:
        lines.append(f"Case {case['id']}, on {case['asset']}, needs a decision. {case['growth']['text']}")
    lines.append("For your own recordings: edgecm replay FOLDER --rate HZ --out readings.csv")
    return "\n".join([table(ranks), "", *lines])
