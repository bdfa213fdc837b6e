"""Small signals for tests."""

import json

import numpy as np

import edgecm

BLOCK = 2048
IMPACT_ORDER = 6.4


def ringing(n_samples, seed=0, frequency=0.08):
    """Noise through one resonance, at about 1 g."""
    times = np.arange(80)
    response = np.exp(-times / 20) * np.sin(2 * np.pi * frequency * times)
    noise = np.random.default_rng(seed).standard_normal(n_samples + 79)
    return (np.convolve(noise, response, "valid") / np.linalg.norm(response)).astype(np.float32)


def impact_train(n_samples, frequency_hz, seed):
    """At 1 g RMS, and with a random phase."""
    period, times = 12800 / frequency_hz, np.arange(40)
    pulses = np.zeros(n_samples)
    pulses[np.arange(np.random.default_rng(seed).uniform(0, period), n_samples, period).astype(int)] = 1
    train = np.convolve(pulses, np.exp(-times / 8) * np.sin(2 * np.pi * 0.3 * times))[:n_samples]
    return train / train.std()


def blocks(count, seed=0, frequency=0.08, **fields):
    rows = ringing(count * BLOCK, seed, frequency).reshape(count, BLOCK)
    return [edgecm.Block(row, number * 0.16, follows=number > 0, **fields) for number, row in enumerate(rows)]


def small_baseline(rate_hz=12800):
    settings = edgecm.MonitorSettings(block=BLOCK, max_atom=100)
    return edgecm.train([ringing(40 * BLOCK, seed=99)], rate_hz, settings, updates=150)


def synthesis(code, dictionary, n_samples):
    signal = np.zeros(n_samples)
    atoms = dictionary.atoms
    for atom, offset, amplitude in zip(code.atom, code.offset, code.amplitude, strict=True):
        signal[offset : offset + len(atoms[atom])] += float(amplitude) * atoms[atom]
    return signal


class Machine:
    """Feeds a monitor noisy ringing: as recordings 12 hours apart, or as one unbroken stream."""

    def __init__(self, baseline=None, *, unbroken=False, size=4096, **settings):
        settings = edgecm.MonitorSettings(**{"commission": 80, "max_atom": 100} | settings)
        self.monitor = edgecm.Monitor(12800, settings, baseline)
        self.unbroken, self.size, self.n_blocks = unbroken, size, 0

    def samples(self, gain=1, fault=0, rpm=None, impacts=0):
        """`fault` is the RMS of a new resonance at 3840 Hz, and `impacts` that of impacts which ring it.

        Level and pitch follow `rpm`. The impacts repeat at `IMPACT_ORDER` times that, or at 107 Hz.
        """
        self.n_blocks += 1
        speed, seed = (rpm or 1000) / 1000, 3 * self.n_blocks
        noise = 0.3 * np.random.default_rng(seed + 1).standard_normal(self.size)
        healthy = ringing(self.size, seed, 0.08 * speed) + noise
        if impacts:
            healthy += impacts * impact_train(self.size, IMPACT_ORDER * speed * 1000 / 60, seed)
        return gain * speed**3 * (healthy + fault * ringing(self.size, seed + 2, 0.3))

    def feed(self, samples, rpm=None, should_stop=None, **conditions):
        time = self.n_blocks * (self.size / 12800 if self.unbroken else 43200)
        return self.monitor.update(
            edgecm.Block(samples, time, rpm, self.unbroken, conditions=conditions), should_stop
        )

    def run(self, count, gain=1, fault=0, rpm=None, impacts=0, **conditions):
        return [self.feed(self.samples(gain, fault, rpm, impacts), rpm, **conditions) for _ in range(count)]

    def restart(self, **settings):
        """Through the saved state, as plain values."""
        state = json.loads(json.dumps(self.monitor.state(), allow_nan=False))
        self.monitor = edgecm.Monitor.restore(state, self.monitor.settings.model_copy(update=settings))

    def commissioned(self, rpm=None):
        while not self.monitor.limits:
            self.run(1, rpm=next(rpm) if rpm else None)
        return self


def healths(readings):
    """A letter for each reading's health."""
    return "".join(reading.health[0] for reading in readings)


def winds(low=700, high=1160):
    random = np.random.default_rng(0)
    while True:
        yield float(random.uniform(low, high))
