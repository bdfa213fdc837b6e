"""IMS test 2, a real run to failure: from the notification to the spectrum, and on to a closed case."""

import re

from playwright.sync_api import expect

from tests.support.pages import HOSTILE, root
from tests.support.processes import until


def test_one_case_two_notifications_the_line_and_a_decision(processes, ims, inbox, page):
    collector = processes.collector("--notify", inbox.url, "--notify-replays", "--notify-delay", 1)
    processes.run("replay", ims, "--rate", 20480, "--commission", 300, "--collector", collector.endpoint)
    (case,) = collector.json("cases")["cases"]
    assert (case["channel"], len(case["channels"]), case["growth"]["direction"]) == ("ch1", 4, "rising")
    (asset,) = collector.json("fleet")["assets"]
    sources = {row["channel"]: row["transmitted_from"] for row in asset["channels"]}
    assert sources == {"ch1": None, "ch2": "ch1", "ch3": "ch1", "ch4": "ch1"}
    until(lambda: inbox.received[1:], "the notifications")

    page.goto(root(collector))
    expect(page.locator(".chip:not(.neighbour)")).to_have_text(["ch1"])
    page.get_by_role("link", name="Case 1").click()
    expect(page.locator("#readout")).to_have_text(
        re.compile(r"^23[56](\.\d)? Hz: .* \d\d+ times the overlay's")
    )
    expect(page.locator("#curves .overlay")).to_contain_text("healthy reference")

    page.get_by_label("Your name").fill("day shift")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#case h2")).to_contain_text("Acknowledged")
    page.get_by_label("Note", exact=True).fill(HOSTILE[0])
    page.get_by_role("button", name="Add the note").click()
    expect(page.locator(".log li").first).to_contain_text(f"Noted by day shift. {HOSTILE[0]}")
    page.get_by_text("Close the case").click()
    page.get_by_label("What the inspection found").select_option("damage")
    page.get_by_role("button", name="Close", exact=True).click()
    expect(page.locator("#case h2")).to_contain_text("Closed")
    page.set_viewport_size({"width": 360, "height": 800})
    until(lambda: page.evaluate("document.documentElement.scrollWidth") == 360, "the page to fit a phone", 20)

    page.goto(root(collector))
    expect(page.locator("h1")).to_have_text("No case needs a decision, but ims is still in alarm")
    assert collector.page("api/faults").splitlines()[1].startswith("ims,ch1,2004-02-16T03:")
    assert [title.split()[1] for title in inbox.titles] == ["Warning", "Alarm"]
