"""A year's waterfall, from simulated waveforms, in headless Chromium: python -m benchmarks.viewer"""

import shutil
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from playwright.sync_api import sync_playwright

from edgecm.simulator.field import FieldTurbine
from edgecm.simulator.turbine import MACHINE_FILE
from tests.support import postgres
from tests.support.messages import deliver, judged, waveform
from tests.support.pages import root
from tests.support.processes import Processes

DAY_S, N_DAYS = 86400, 365
# Playwright's own waits look only twice a second.
DRAWN = """async () => {
    while (!document.querySelector("#viewer[data-rows]")) await new Promise(requestAnimationFrame);
}"""


def year(n_samples):
    """One waveform a day, none of them thinned out yet, and a reading an hour."""
    turbine, messages = FieldTurbine(0), []
    for day in range(N_DAYS):
        (samples,), rpm = turbine.record(day * DAY_S, n_samples)
        messages.append(waveform(day, samples, "routine" if day else "reference", rpm=rpm, every_s=DAY_S))
    return messages + [judged(hour, every_s=3600) for hour in range(24 * N_DAYS)]


def measure(collector, page):
    """A fresh load of the page until the waterfall has been drawn, and then its change to the envelope."""
    opening, changing = [], []
    for _ in range(5):
        start = time.perf_counter()
        page.goto(f"{root(collector)}channel?asset=T01&channel=ch1", wait_until="commit")
        page.evaluate(DRAWN)
        opening.append(time.perf_counter() - start)
        n_rows = page.eval_on_selector("#viewer", "it => [it.dataset.rows, delete it.dataset.rows][0]")
        start = time.perf_counter()
        page.get_by_label("Envelope", exact=True).check()
        page.evaluate(DRAWN)
        changing.append(time.perf_counter() - start)
    first, second = (
        f"{statistics.median(each):.2f} s (worst {max(each):.2f})" for each in (opening, changing)
    )
    return f"{n_rows} rows; the page with its waterfall {first}; the envelope's waterfall {second}"


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        processes, playwright = stack.enter_context(Processes(folder)), stack.enter_context(sync_playwright())
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        (machine := folder / "machine.toml").write_text(MACHINE_FILE)
        runs = [("SQLite", folder / "a.db", 16384), ("SQLite", folder / "b.db", 131072)]
        if postgres.programs():
            runs.append(("PostgreSQL", stack.enter_context(postgres.Server()).new_database(), 16384))
        for name, database, n_samples in runs:
            collector, messages = (
                processes.collector("--machine", machine, database=database),
                year(n_samples),
            )
            for start in range(0, len(messages), 100):
                deliver(collector.endpoint, messages[start : start + 100])
            time.sleep(8)  # the forests are fitted meanwhile
            print(f"{name}, blocks of {n_samples}: {measure(collector, page)}")
            collector.stop()


if __name__ == "__main__":
    main()
