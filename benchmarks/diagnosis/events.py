"""Whether the timing of the atom events shows a fault's period where the envelope does not."""

from unittest import mock

import numpy as np

import edgecm
from edgecm.diagnosis.harmonics import ShaftSpeed, find_harmonics
from edgecm.dsp.envelope import EnvelopeSpectrum
from tests.support import datasets, rigs


def by_events(samples, rate_hz, rpm, machine, dictionary):
    """Each atom's train of event energies, and that of all, in place of the bands' envelopes."""
    code = edgecm.encode((samples - samples.mean()) / samples.std(), dictionary, n_events=len(samples) // 10)
    centres = np.array([np.arange(len(atom)) @ atom**2 for atom in dictionary.atoms])
    places, speed_hz = (code.offset + centres[code.atom]).astype(int), rpm / 60
    speed, families = ShaftSpeed(speed_hz, 0.98 * speed_hz, 1.02 * speed_hz), []
    for chosen in (code.atom >= 0, *(code.atom == atom for atom in np.unique(code.atom))):
        train = np.bincount(places[chosen], code.amplitude[chosen] ** 2, len(samples))
        spectrum = EnvelopeSpectrum.of(train, len(samples) / rate_hz, speed_hz, 60 * speed_hz)
        families += [
            find_harmonics(fault_frequency, spectrum, speed, [speed_hz])
            for fault_frequency in machine.fault_frequencies()
        ]
    proven = [family for family in families if not family.rejection_reason]
    best = max(
        proven, key=lambda each: (each.fault_frequency.fault != "cage", each.strength_db), default=None
    )
    return best.fault_frequency.fault if best else "none"


def _row(name, cases, rate_hz, bearing):
    """Each case is the samples, the speed, the true fault and a dictionary."""
    machine, counts = rigs.machine(bearing), np.zeros((2, 3), int)
    for samples, rpm, fault, dictionary in cases:
        said = [edgecm.diagnose(samples, rate_hz, rpm, machine).verdict]
        said.append(by_events(samples, rate_hz, rpm, machine, dictionary))
        # A train of events is always deep, and so escapes the rule on depth. This frees the envelope too.
        with mock.patch("edgecm.diagnosis.harmonics._MOST_DB", 0):
            said.append(edgecm.diagnose(samples, rate_hz, rpm, machine).verdict)
        counts += [[each == fault != "none" for each in said], [each not in (fault, "none") for each in said]]
    return name, len(cases), *(f"{right}, {wrong}" for right, wrong in counts.T)


def table(ims):
    yield "Right, wrong", "Cases", "Envelope", "Events", "Envelope with no rule on depth"
    rate_hz, first = datasets.IMS_RATE_HZ, [recording.channels["ch1"] for recording in ims]
    healthy = edgecm.train(first[:100], rate_hz).dictionary
    for name, start, end, fault in (
        ("healthy", 100, 500, "none"),
        ("early damage", rigs.IMS_DAMAGE, 700, "outer"),
    ):
        cases = [(samples, rigs.IMS_RPM, fault, healthy) for samples in first[start:end]]
        yield _row(f"IMS bearing 1, {name}", cases, rate_hz, rigs.IMS)
    random, seconds = np.random.default_rng(0), {"ball": [], "races": []}
    for path, fault, rpm in rigs.cwru():
        samples = np.load(path)
        if fault != "ball":
            samples = samples + 3 * samples.std() * random.standard_normal(len(samples))
        own = edgecm.train([samples], 12000, updates=300).dictionary
        seconds["ball" if fault == "ball" else "races"] += [
            (each, rpm, fault, own) for each in samples[:120000].reshape(5, -1)
        ]
    yield _row("CWRU balls, 2 s each", seconds["ball"], 12000, rigs.CWRU)
    yield _row("CWRU rings under three times the noise", seconds["races"], 12000, rigs.CWRU)
