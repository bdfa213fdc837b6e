"""The log's throttle."""

from structlog.testing import capture_logs

from edgecm.common.log import Throttle


def test_the_log_says_how_many_warnings_it_held_back():
    throttle = Throttle(60, iter([0, 1, 2, 3, 61]).__next__)
    with capture_logs() as log:
        for kind in "aaaba":
            throttle.warn("trouble", kind, kind=kind)
    assert [(record["kind"], record.get("held_back")) for record in log] == [
        ("a", None),
        ("b", None),
        ("a", 2),
    ]
