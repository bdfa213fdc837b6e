"""What a day of monitoring puts on the link, with CURVE and default settings: python -m benchmarks.link

Each minute's messages are saved and acknowledged before the next are made, as they are in real time. The
readings are a real monitor's, of the simulator; ten minutes of them are repeated to fill two days. The first
day has the start's messages, and in alarm the evidence and the closer waveforms.
"""

import tempfile
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

import edgecm
from edgecm.daemon.delivery import Delivery
from edgecm.daemon.settings import DaemonSettings
from edgecm.daemon.state.folder import StateFolder
from edgecm.daemon.status.metrics import Metrics
from edgecm.delivery.summaries import Learned
from edgecm.simulator.turbine import FRAME_SAMPLES, RATE_HZ, Fault, Turbine
from edgecm.wire.keys import KeyPair
from tests.support.link import Link
from tests.support.processes import START, Processes

BLOCK_S = FRAME_SAMPLES / RATE_HZ
BLOCKS_A_DAY, BLOCKS_A_SAVE = 67_500, 47
HEADER_BYTES = 52  # IPv4 and TCP with timestamps


def ten_minutes_each():
    monitor = edgecm.Monitor(RATE_HZ, edgecm.MonitorSettings(commission=300))
    turbine, spells = Turbine(0, Fault("outer", 900 * 43200, 1)), {}
    readings = []
    for number, (frame,) in enumerate(islice(turbine.frames(START, 43200), 1500)):
        readings.append((monitor.update(edgecm.Block(frame.samples, frame.time, frame.rpm)), frame.samples))
        if number in (899, 1499):
            spells[readings[-1][0].health] = readings[-469:]
    return spells, Learned.of(monitor)


def measure(folder, readings, learned, n_channels):
    for name in ("collector", "T01"):
        (pair := KeyPair.new()).write(folder / name)
    (folder / "allowed").write_text(f"{pair.public} T01")
    with Processes(folder) as processes, closing(StateFolder(folder / "state")) as state:
        keys = ["--key", folder / "collector.key_secret", "--allowed-keys", folder / "allowed"]
        with Link(processes.collector(*keys).endpoint) as link:
            settings = DaemonSettings(
                source="none",
                state_dir=folder,
                asset="T01",
                collector=link.endpoint,
                key=folder / "T01.key_secret",
                collector_key=str(folder / "collector.key"),
            )
            delivery = Delivery(settings, settings.collector_curve(), state, Metrics("T01", list))
            with delivery.sender:
                before = np.zeros(3)
                for day in range(2):
                    publish(delivery, readings, learned, n_channels, day)
                    (down, up), sent = link.n_packets, len(link.sent)
                    sizes = np.array(
                        [sent, sent + HEADER_BYTES * up, len(link.answered) + HEADER_BYTES * down]
                    )
                    yield (sizes - before) / n_channels / 1e6
                    before = sizes


def publish(delivery, readings, learned, n_channels, day):
    for number in range(day * BLOCKS_A_DAY, (day + 1) * BLOCKS_A_DAY):
        for channel in range(n_channels):
            reading, samples = readings[(number + 59 * channel) % len(readings)]
            moved = replace(reading, channel=f"ch{channel + 1}", time=START + number * BLOCK_S)
            delivery.publisher.add(moved, learned, samples)
        if number % BLOCKS_A_SAVE == 0:
            with delivery.prepare_commit():
                pass
            assert delivery.sender.drain(60)


def main():
    spells, learned = ten_minutes_each()
    for health, readings in spells.items():
        for n_channels in (1, 8):
            with tempfile.TemporaryDirectory() as folder:
                for day, (sent, with_headers, answered) in enumerate(
                    measure(Path(folder), readings, learned, n_channels), 1
                ):
                    print(
                        f"{health}, {n_channels} channels, day {day}. MB for each channel: {sent:.2f} sent, "
                        f"{with_headers:.2f} with TCP/IP headers, and {answered:.2f} received"
                    )


if __name__ == "__main__":
    main()
