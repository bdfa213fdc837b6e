"""A monitor in a process of its own, which may be an earlier release's. Only the public names are used."""

import pickle
import subprocess
import sys
import time
from types import SimpleNamespace


class RemoteMonitor:
    """`python` is the start of a command line, as from `releases.python`. Conditions are not passed on."""

    def __init__(self, python, rate_hz, **settings):
        self.seconds = 0
        """Processor time of the last `update`."""
        self._process = subprocess.Popen([*python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        _send(self._process.stdin, (rate_hz, settings))

    def update(self, block):
        _send(self._process.stdin, (block.samples, block.time, block.rpm, block.follows))
        fields, self.seconds = pickle.load(self._process.stdout)
        return SimpleNamespace(**fields)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.communicate()


def _send(pipe, value):
    pickle.dump(value, pipe)
    pipe.flush()


def _serve():
    import edgecm

    rate_hz, settings = pickle.load(sys.stdin.buffer)
    monitor = edgecm.Monitor(rate_hz, edgecm.MonitorSettings(**settings))
    while sys.stdin.buffer.peek(1):
        block, start = edgecm.Block(*pickle.load(sys.stdin.buffer)), time.thread_time()
        reading = monitor.update(block)
        seconds = time.thread_time() - start
        _send(sys.stdout.buffer, (reading.as_dict(), seconds))


if __name__ == "__main__":
    _serve()
