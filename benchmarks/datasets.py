"""The public recordings that benchmarks and tests use. They are not part of this repository."""

import os
import subprocess
import sys
from pathlib import Path

DATA = Path(os.environ.get("EDGECM_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
REFERENCE = DATA / "reference" / "pursuit.npz"
IMS = DATA / "ims"
IMS_RATE_HZ = 20480


def require(path: Path) -> Path:
    if not path.exists():
        sys.exit(f"{path} is missing. Point EDGECM_DATA at the folder of recordings.")
    return path


def ims_folder(scratch: Path) -> Path:
    """IMS test 2 with a file for each snapshot. A packed copy is written out to `scratch` first."""
    if not any(IMS.glob("part*.npz")):
        return IMS
    subprocess.run([sys.executable, DATA.parent / "tools" / "unpack-data", scratch], check=True)
    return scratch / "ims"
