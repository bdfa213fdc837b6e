"""Four seconds of tones and noise, whose features have closed forms."""

import numpy as np

RATE = 12800


TIMES = np.arange(4 * RATE) / RATE


def tone(hz, amplitude=1.0):
    return amplitude * np.cos(2 * np.pi * hz * TIMES)


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(len(TIMES))
