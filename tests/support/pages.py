"""What tests of the collector's page, and of the manual's pages, share."""

import re

from tests.support import ROOT

TOKEN = "open sesame, please"


HOSTILE = [
    "<img src=x onerror=alert(1)></title><script>alert(2)</script>",
    "\"'; DROP TABLE readings; -- {{7*7}} \\ &amp; %2F#?a=1&asset=T01",
    "../../escaped/..",
    "=HYPERLINK(1)+cmd|' /C calc'!A0",
    "@" + "W" * 127,
]


def root(collector):
    return collector.url.removesuffix("metrics")


def examples(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
