"""numba's cache after an upgrade."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

CALLER = """
from edgecm.sparse.jit import kernel
from .callee import one
from ..constant import TWO
@kernel
def total():
    return one() + TWO
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_a_callee_or_a_constant_in_another_file_changes(tmp_path):
    (package := tmp_path / "edgecm" / "sparse").mkdir(parents=True)
    shutil.copy(ROOT / "edgecm/sparse/jit.py", package)
    for name, text in {"__init__": "", "../__init__": "", "caller": CALLER}.items():
        (package / f"{name}.py").write_text(text)

    def total(one, two):
        (package / "callee.py").write_text(
            f"from .jit import inline\n@inline\ndef one():\n    return {one}\n"
        )
        (package.parent / "constant.py").write_text(f"TWO = {two}")
        script = "from edgecm.sparse.caller import total; print(total(), total.stats.cache_hits.total())"
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(
            [sys.executable, "-Bc", script], cwd=tmp_path, env=os.environ | cache
        ).split()

    assert [total(*each) for each in [(1, 2), (1, 2), (5, 2), (5, 3)]] == [
        [b"3", b"0"],
        [b"3", b"1"],
        [b"7", b"0"],
        [b"8", b"0"],
    ]
