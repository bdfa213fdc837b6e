"""Simulated turbines, written in the layout of the Luleå set: years, rpm and 16384 samples in each row."""

from itertools import count

import numpy as np

from edgecm.simulator.turbine import FRAME_SAMPLES, RATE_HZ, Fault, Turbine

YEAR_S = 365.25 * 86400
# What the paper's farm went through, in years: an electrical fault, and two bearings' failures.
TROUBLES = {"DATASET03": [("hum", 0, 0.25)], "DATASET06": [("inner", 0.5, 1.2), ("outer", 1.4, 2)]}


def rows(seed, troubles=(), every_s=43200):
    """Endless lines of text, with their times in years. Now and then some days are missing."""
    turbine, random = Turbine(seed), np.random.default_rng([seed, 1])
    style, resume_s = ",".join(["%.5f"] * FRAME_SAMPLES), 0
    for time_s in count(0, every_s):
        if random.random() < 0.002:
            resume_s = time_s + min(random.exponential(20), 116) * 86400
        if time_s < resume_s:
            continue
        years = time_s / YEAR_S
        kind, start, end = next((each for each in troubles if each[1] <= years < each[2]), (None, 0, 0))
        turbine.fault = None if kind in (None, "hum") else Fault(kind, start * YEAR_S, (end - start) * YEAR_S)
        (samples,), rpm = turbine.record(time_s, FRAME_SAMPLES)
        if kind == "hum":
            samples = samples + 0.4 * np.sign(np.sin(2 * np.pi * 50 * np.arange(FRAME_SAMPLES) / RATE_HZ))
        yield years, f"{years:.8f},{rpm:.1f},{style % tuple(samples.tolist())}\n"


def write_farm(folder, years=46 / 12, every_s=43200, n_turbines=6):
    folder.mkdir(parents=True)
    for seed in range(2, 2 + n_turbines):
        name = f"DATASET{seed:02}"
        with (folder / f"{name}.csv").open("w") as file:
            for time, line in rows(seed, TROUBLES.get(name, ()), every_s):
                if time > years:
                    break
                file.write(line)
