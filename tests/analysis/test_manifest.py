import unicodedata

import numpy as np

from edgecm.analysis.manifest import read_manifest
from edgecm.archive.settings import ArchiveSettings


def test_labels_in_two_unicode_forms_are_one(tmp_path):
    forms = ("NFC", "NFD")
    for form in forms:
        np.save(tmp_path / f"{form}.npy", np.ones(9))
    rows = [f"{form}.npy,{unicodedata.normalize(form, 'außen lädiert')},n/a,N/A" for form in forms]
    (path := tmp_path / "a.csv").write_text("\n".join(["path,label,rpm,group", *rows]))
    entries = read_manifest(path, ArchiveSettings())
    assert {(each.label, each.group, each.settings.rpm) for each in entries} == {("außen lädiert", "", None)}
