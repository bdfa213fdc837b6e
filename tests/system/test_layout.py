"""Rules of the code's layout that no linter holds."""

import ast
from collections import defaultdict

from tests.support import ROOT


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in ROOT.glob("edgecm/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.name)
    assert len(homes) > 100
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_tests_mirror_the_packages():
    packages, folders = (
        {path.parent.name for path in ROOT.glob(f"{top}/*/__init__.py")} for top in ("edgecm", "tests")
    )
    assert folders == packages | {"released", "support", "system"}
