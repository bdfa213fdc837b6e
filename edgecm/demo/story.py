"""What the demo plays, and what it shows of the collector's ranking."""

import json
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from edgecm.common.errors import OperationError
from edgecm.common.terminal import table
from edgecm.demo.farm import Farm, free_endpoint
from edgecm.model.health import RAISED
from edgecm.simulator.turbine import MACHINE_FILE, Fault, Turbine
from edgecm.wire.sender import FrameSender

_ASSETS = ("T01", "T02", "T03", "T04", "T05", "T06")
_FAULTY = "T02"
_DAY_S = 86400
_EVERY_S = _DAY_S / 2
_ROWS, _BLOCKS_PER_ROW = 10, 48
_ROW_S = _BLOCKS_PER_ROW * _EVERY_S
_COMMISSION = 100
_FAULT = Fault("outer", onset_s=6 * _ROW_S, growth_s=3 * _ROW_S)
_PATIENCE_S = 120
_CELL = 15

_Json = dict[str, Any]


def tell(folder: Path, seconds: float, say: Callable[[str], None], linger: bool) -> None:
    """Run the farm for about `seconds`, with its files in `folder`. With `linger`, keep its page up."""
    say(
        f"All data here is SIMULATED: {len(_ASSETS)} turbines in changing wind, each recorded every 12 hours."
    )
    say("Starting a collector and a daemon for each. The first start compiles for a few seconds.")
    with Farm(folder) as farm:
        page, sources = _start(farm, folder)
        say(f"\nThe fleet page is at {page}\n")
        start = round(time.time()) - _ROWS * _ROW_S + _EVERY_S
        _play(farm, page, sources, start, seconds, say)
        fleet = _await(farm, page, _is_fitted)
        say("\n" + _conclusion(page, fleet, start))
        if linger:
            farm.stop(_ASSETS)
            say(f"\nThe page stays up at {page} until you press Ctrl-C.")
            while True:
                farm.check()
                time.sleep(1)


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
        }
        farm.start(asset, ["run", "--bind", *(f"--{name}={value}" for name, value in options.items())])
        farm.wait_until_ready(asset)  # the first compiles for all, and no two are given one free port
    return page, sources


def _play(
    farm: Farm, page: str, sources: list[str], start: float, seconds: float, say: Callable[[str], None]
) -> None:
    lives = [
        Turbine(seed, _FAULT if asset == _FAULTY else None).frames(start, _EVERY_S)
        for seed, asset in enumerate(_ASSETS)
    ]
    say("Each turbine's health, as the collector has it:\n")
    say(("day  " + "".join(asset.ljust(_CELL) for asset in _ASSETS)).rstrip())
    with ExitStack() as stack:
        senders = [stack.enter_context(FrameSender(source, "push", bind=False)) for source in sources]
        began = time.monotonic()
        for row in range(1, _ROWS + 1):
            for _ in range(_BLOCKS_PER_ROW):
                for sender, life in zip(senders, lives, strict=True):
                    while not sender.wait_for_receiver(1):
                        farm.check()
                    sender.send(next(life)[0])
            say(_line(row, _await(farm, page, _has_reached(start + row * _ROW_S - _EVERY_S))))
            time.sleep(max(began + seconds * row / _ROWS - time.monotonic(), 0))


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
    lines.append("For your own recordings: edgecm replay FOLDER --rate HZ --out readings.csv")
    return "\n".join([table(ranks), "", *lines])
