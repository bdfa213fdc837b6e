"""`edgecm demo`."""

import re


def test_the_demo_shows_the_fault_and_says_that_it_is_simulated(processes):
    shown = processes.run("demo", "--seconds", 1).stdout
    assert "SIMULATED" in shown
    began, warned = (int(re.search(f"T02 {verb}on day (\\d+)", shown)[1]) for verb in ("", "warned "))
    assert began < warned
    assert "Never warned: T01, T03, T04, T05, T06." in shown
    assert "The fleet page is at http://127.0.0.1:" in shown
    ranks = re.findall(r"^(\d) +(T0\d) +\w+ +([-+][.\d]+)$", shown, re.MULTILINE)
    assert ranks[0][:2] == ("1", "T02")
    assert float(ranks[0][2]) < min(float(score) for _, _, score in ranks[1:])
