"""The public recordings that benchmarks and tests use. They are not part of this repository."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

DATA = Path(os.environ.get("EDGECM_DATA", ROOT.parent / "shared" / "data"))
REFERENCE = DATA / "reference" / "pursuit.npz"
IMS, FEMTO, GEARBOX = DATA / "ims", DATA / "femto", DATA / "gearbox"
IMS_RATE_HZ, FEMTO_RATE_HZ, GEARBOX_RATE_HZ = 20480, 25600, 12800
PHM, PHM_RATE_HZ = DATA / "phm09", 200_000 / 9


def require(path: Path) -> Path:
    if not path.exists():
        sys.exit(f"{path} is missing. Point EDGECM_DATA at the folder of recordings.")
    return path


def unpacked(scratch: Path) -> Path:
    """A folder whose `ims/` and `femto/` have a file for each snapshot. Packed ones go to `scratch` first."""
    if not any(IMS.glob("part*.npz")):
        return DATA
    subprocess.run([sys.executable, DATA.parent / "tools" / "unpack-data", scratch], check=True)
    return scratch
