"""Signals with one known fault, for any geometry, and with what misleads a diagnosis in the field."""

import numpy as np
from scipy import signal

RATE_HZ = 12800


def fault_signal(
    fault,
    orders,
    *,
    rpm=1500,
    seconds=3.0,
    size=1.0,
    slip=0.0,
    ring_hz=3500,
    teeth=23,
    spikes=0,
    drift=0.0,
    seed=0,
):
    """Impacts with an RMS of `size` in noise of RMS 1, under shaft and mesh tones that are far louder.

    Returns the samples, and the speed at each. That swings by the share `drift`.
    """
    random, n_samples = np.random.default_rng(seed), round(seconds * RATE_HZ)
    speed = rpm * (1 + drift * np.sin(np.linspace(0, 2 * np.pi, n_samples)))
    turns = np.cumsum(speed) / (60 * RATE_HZ)
    samples = random.standard_normal(n_samples)
    tones = [(k, 2 / k) for k in range(1, 7)] + [(k * teeth, 4 / k) for k in (1, 2, 3)]
    for order, amplitude in tones:
        if order * rpm / 60 < 0.45 * RATE_HZ:
            samples += amplitude * np.sin(2 * np.pi * (order * turns + 0.37 * order))
    samples += np.sin(2 * np.pi * teeth * turns) * np.sin(2 * np.pi * turns)  # a gear that is off centre
    samples[random.integers(0, n_samples, spikes)] += 200
    if fault == "none":
        return samples, speed

    order, round_order = {
        "outer": (orders["bpfo"], 0),
        "inner": (orders["bpfi"], 1),
        "ball": (2 * orders["bsf"], orders["ftf"]),
        "cage": (orders["ftf"], 0),
        "gear": (1, 0),
    }[fault]
    n_impacts, jitter = int(order * turns[-1] * 1.1) + 1, 0 if fault == "gear" else 0.005
    at = np.cumsum(random.normal(1, jitter, n_impacts)) / (order * (1 + (slip if jitter else 0)))
    at = at[at < turns[-1]]
    force = np.zeros(n_samples)
    load = 1 + 0.8 * np.cos(2 * np.pi * round_order * at)
    force[np.searchsorted(turns, at)] = load * random.uniform(0.7, 1.3, len(at))
    impacts = signal.lfilter(*signal.iirpeak(ring_hz, 8, RATE_HZ), force)
    return samples + size * impacts / impacts.std(), speed


def some_bearing(random):
    sizes = {"balls": int(random.integers(8, 25)), "pitch_diameter": 100.0}
    widest = 100 * np.sin(np.pi / sizes["balls"])
    return sizes | {
        "ball_diameter": widest * random.uniform(0.6, 0.9),
        "contact_angle": random.uniform(0, 20),
    }
