"""Small signals for tests."""

import numpy as np

import edgecm

BLOCK = 2048


def ringing(n_samples, seed=0, frequency=0.08):
    """Noise through one resonance, at about 1 g."""
    times = np.arange(80)
    response = np.exp(-times / 20) * np.sin(2 * np.pi * frequency * times)
    noise = np.random.default_rng(seed).standard_normal(n_samples + 79)
    return (np.convolve(noise, response, "valid") / np.linalg.norm(response)).astype(np.float32)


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
