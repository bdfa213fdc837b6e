"""The test rigs' bearings, as their publishers give them, and their recordings."""

import warnings

import edgecm
from tests.support import datasets

CWRU = {"bpfi": 5.415, "bpfo": 3.585, "bsf": 2.357}
MFPT = {"balls": 8, "ball_diameter": 0.235, "pitch_diameter": 1.245}
IMS = {"balls": 16, "ball_diameter": 0.331, "pitch_diameter": 2.815, "contact_angle": 15.17}
PHM = {"balls": 8, "ball_diameter": 0.3125, "pitch_diameter": 1.319}
CWRU_RPM, IMS_RPM, GEARBOX_RPM = (1797, 1772), 2000, 1800
IMS_DAMAGE, IMS_STOP = 532, 982
"""Model-labelled: where the damage of bearing 1 first shows, and where the rig has stopped."""

NORMAL = datasets.DATA / "originals" / "cwru" / "97.mat"

GEARBOX_FILE = """
rpm = 1500

[[shaft]]
name = "fast"
teeth = 23
channels = "out*"
[[shaft.bearing]]
name = "rotor side"
bpfi = 5.415
bpfo = 3.585

[[shaft]]
name = "middle"
ratio = "23/92"
teeth = [92, 19]
[[shaft.bearing]]
balls = 17
ball-diameter = 30
pitch_diameter = 230
"""


def machine(bearing, **shaft):
    return edgecm.Machine(shaft={"bearing": bearing, **shaft})


def flags(bearing):
    return [f"--{name.replace('_', '-')}={value}" for name, value in bearing.items()]


def read(path, rate_hz=None, **settings):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return list(edgecm.read_archive(path, rate_hz, **settings))


def cwru(pattern="*"):
    """The path, the fault and the speed of each."""
    for path in sorted((datasets.DATA / "cwru").glob(f"{pattern}.npy")):
        yield path, path.name.partition("_")[0], CWRU_RPM[int(path.stem[-1])]


def manifest(path, pattern, *, normal=False):
    lines = [f"{file},{fault},12000,{rpm}," for file, fault, rpm in cwru(pattern)]
    lines = [f"{NORMAL},normal,48000,,X097_DE_time"] * normal + lines
    path.write_text("\n".join(["path,label,rate,rpm,channel", *lines, ""]))
    return path
