import math

import pytest

from edgecm.common.errors import InputError
from edgecm.common.tables import read_rows
from tests.support.archives import NOON


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "date", ["01.03.2026 12:00", "1 Mar 2026 12:00", "March 1, 2026 13:00 CET", "2026/03/01 12:00"]
)
def test_encodings_dates_and_words_for_no_value(tmp_path, encoding, date):
    (path := tmp_path / "a.csv").write_bytes(f"asset;start;end;rpm\nVäxjö;{date};n/a;#N/A\n".encode(encoding))
    (row,) = read_rows(path, ["asset"], "a table")
    assert (row.text("asset"), row.time("start"), row.optional("end")) == ("Växjö", NOON, "")
    assert math.isnan(row.number("rpm"))


def test_a_date_that_could_be_either_is_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text("start,end\n14/03/2026,01/03/2026\n")
    (row,) = read_rows(path, ["start"], "a table")
    assert row.time("start") == NOON + 12.5 * 86400
    with pytest.raises(InputError, match=r"line 2: `end`.*day or the month first"):
        row.time("end")
