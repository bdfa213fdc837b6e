"""A turbine for tests of a real daemon."""

import json

from tests.support.signals import BLOCK, Machine

SMALL = ("--block", BLOCK, "--commission", 80)


class Site:
    """One daemon at a time on one state folder, fed with recordings."""

    def __init__(self, processes):
        self.processes, self.state = processes, processes.folder / "state"
        self.machine = Machine(size=BLOCK)

    def start(self, *arguments):
        self.daemon = self.processes.daemon(*SMALL, *arguments)
        return self

    def feed(self, count, channels=("ch1",), gain=1, start=1.8e9):
        expected = self.daemon.metric("edgecm_blocks_total") + count * len(channels)
        with self.processes.producer(self.daemon) as producer:
            for _ in range(count):
                for channel in channels:
                    samples, n = self.machine.samples(gain, rpm=900).astype("<f4"), self.machine.n_blocks
                    producer.send(samples, channel, time=start + 600 * n, seq=n, rpm=900, remaining=0)
        self.daemon.wait_for("edgecm_blocks_total", expected)

    def health(self, channel="ch1"):
        return self.daemon.word("edgecm_health", channel=channel)

    def run(self, name, *arguments, status=0):
        result = self.processes.run(name, "--state-dir", self.state, *arguments, status=status)
        return result.stderr if status else result.stdout

    def status(self):
        return {each["channel"]: each for each in json.loads(self.run("status", "--json"))["channels"]}
