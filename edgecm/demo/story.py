"""What the demo plays, and what it shows of the collector's database."""

import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from edgecm.collector.store import Store
from edgecm.demo.farm import Farm, free_endpoint
from edgecm.errors import OperationError
from edgecm.monitor.reading import RAISED
from edgecm.simulator.turbine import Fault, Turbine
from edgecm.wire.sender import Sender

_ASSETS = ("T01", "T02", "T03")
_FAULTY = "T02"
_DAY_S = 86400
_EVERY_S = _DAY_S / 2
_ROWS, _BLOCKS_PER_ROW = 16, 30
_ROW_S = _BLOCKS_PER_ROW * _EVERY_S
_COMMISSION = 100
_FAULT = Fault("outer", onset_s=9 * _ROW_S, growth_s=5 * _ROW_S)
_PATIENCE_S = 60

_Row = dict[str, list[dict[str, Any]]]


def tell(folder: Path, seconds: float, say: Callable[[str], None]) -> None:
    """Run the farm for about `seconds`, with its files in `folder`."""
    say(
        f"All data here is SIMULATED: {len(_ASSETS)} turbines in changing wind, each recorded every 12 hours."
    )
    say("Starting a collector and a daemon for each. The first start compiles for a few seconds.")
    with Farm(folder) as farm, ExitStack() as stack:
        senders = [
            stack.enter_context(Sender(source, "push", bind=False)) for source in _start(farm, folder, say)
        ]
        store = stack.enter_context(closing(Store(folder / "fleet.db", create=False)))
        start = round(time.time()) - _ROWS * _ROW_S
        lives = [
            Turbine(seed, _FAULT if asset == _FAULTY else None).frames(start, _EVERY_S)
            for seed, asset in enumerate(_ASSETS)
        ]
        say("\nEach turbine's fidelity, baseline distance and health, from the collector's database:\n")
        say(("days     " + "".join(f"{asset:<26}" for asset in _ASSETS)).rstrip())
        rows: list[_Row] = []
        began = time.monotonic()
        for number in range(_ROWS):
            for _ in range(_BLOCKS_PER_ROW):
                for sender, life in zip(senders, lives, strict=True):
                    while not sender.wait_for_receiver(1):
                        farm.check()
                    sender.send(next(life)[0])
            rows.append(_stored(store, start + number * _ROW_S, farm))
            say(_line(number, rows[-1]))
            time.sleep(max(began + seconds * (number + 1) / _ROWS - time.monotonic(), 0))
    say("\n" + _conclusion(rows, start))


def _start(farm: Farm, folder: Path, say: Callable[[str], None]) -> list[str]:
    collector = free_endpoint()
    farm.start(
        "collector", ["collect", "--listen", collector, "--http", "127.0.0.1:0", "--db", folder / "fleet.db"]
    )
    farm.wait_until_ready("collector")
    sources = []
    for asset in _ASSETS:  # one at a time, so that the first compiles for all
        sources.append(free_endpoint())
        options = {
            "source": sources[-1],
            "socket": "pull",
            "state-dir": folder / asset,
            "asset": asset,
            "metrics": "127.0.0.1:0",
            "collector": collector,
            "publish-every": 0,
            "commission": _COMMISSION,
            "min-rpm": 600,
        }
        farm.start(asset, ["run", "--bind", *(f"--{name}={value}" for name, value in options.items())])
        say(f"  {asset} serves {farm.wait_until_ready(asset)}")
    return sources


def _stored(store: Store, start: float, farm: Farm) -> _Row:
    """Wait until one row's readings have all come through, and return those that were monitored."""
    deadline = time.monotonic() + _PATIENCE_S
    while len(readings := list(store.readings(start, start + _ROW_S))) < _BLOCKS_PER_ROW * len(_ASSETS):
        farm.check()
        if time.monotonic() > deadline:
            raise OperationError(f"the demo's readings did not reach the collector within {_PATIENCE_S} s.")
        time.sleep(0.02)
    return {
        asset: [r for r in readings if r["asset"] == asset and r["state"] == "monitoring"]
        for asset in _ASSETS
    }


def _mean(readings: list[dict[str, Any]], field: str) -> float:
    return statistics.fmean(reading[field] for reading in readings)


def _line(number: int, row: _Row) -> str:
    first_day, last_day = (round(edge * _ROW_S / _DAY_S) for edge in (number, number + 1))
    line = f"{first_day + 1:>3}-{last_day:<5}"
    for readings in row.values():
        cell = "commissioning"
        if readings:
            degrees = _mean(readings, "baseline_distance_deg")
            cell = f"{_mean(readings, 'fidelity_db'):4.1f} dB {degrees:.2f} deg "
            health = readings[-1]["health"]
            cell += health.upper() if health in RAISED else health
        line += f"{cell:<26}"
    if number * _ROW_S == _FAULT.onset_s:
        line += f"<- fault on {_FAULTY}"
    return line.rstrip()


def _conclusion(rows: list[_Row], start: float) -> str:
    lines = [f"The simulated fault began on {_FAULTY} on day {_FAULT.onset_s / _DAY_S:.0f}."]
    for asset in _ASSETS:
        raised = [reading for row in rows for reading in row[asset] if reading["health"] in RAISED]
        if raised:
            day = (raised[0]["time"] - start) / _DAY_S
            lines.append(f"{asset} warned on day {day:.0f}: {raised[0]['reason']}.")
        else:
            lines.append(f"{asset} never warned.")
    return "\n".join([*lines, "For your own recordings: edgecm replay FOLDER --rate HZ --out readings.csv"])
