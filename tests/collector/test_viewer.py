"""The vibration viewer's numbers, and its controls in headless Chromium."""

import base64

import numpy as np
import pytest
from playwright.sync_api import expect

from edgecm.wire.evidence import packed_samples
from tests.support.messages import deliver, judged, live, message, waveform
from tests.support.pages import root
from tests.support.processes import Processes, until

DAY, TIMES = 86400, np.arange(16384) / 12800
MACHINE = 'assets = "T0*"\n[[shaft]]\nname = "shaft"\nteeth = 23\n[[shaft.bearing]]\nbpfi = 5.4\nbpfo = 3.6\n'
OURS = {"asset": "T01", "channel": "ch1"}


def tones(gain=1, speed=1):
    """0.5 g RMS between two lines, on an offset. A carrier of 1 g peak is modulated by 20 % at 90 Hz."""
    tone, swing, carrier = (np.sin(2 * np.pi * hz * speed * TIMES + 1) for hz in (100.39, 90, 4000))
    return (gain * (0.5 * np.sqrt(2) * tone + (1 + 0.2 * swing) * carrier) + 1).astype("f4")


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("viewer"), forks=True) as processes:
        (machine := processes.folder / "m.toml").write_text(MACHINE)
        collector = processes.collector("--machine", machine, "--rank-every", 0.2)
        sent = [waveform(0, tones(0.25, 0.8), "reference", rpm=1200, every_s=DAY)]
        sent += [waveform(day, tones(day / 40), rpm=1500, every_s=DAY) for day in range(1, 41)]
        sent += [
            judged(day, day / 99, every_s=DAY, conditions={"power_kw": 9.0}, indicators={})
            for day in range(41)
        ]
        sent += [waveform(40, tones(0.5), rpm=1500, asset="T02", every_s=DAY), live(1, "alarm", asset="T02")]
        sent += [judged(n, asset="undated", time=600.0 * n) for n in range(300)]
        sent += [judged(n, asset="hours", every_s=600) for n in range(300)]
        deliver(collector.endpoint, sent)
        yield collector


def peak(curve, near_hz):
    values, hz = np.array(curve["values"]), np.arange(len(curve["values"])) * curve["step"]
    at = np.argmax(values * (abs(hz - near_hz) < 5))
    return hz[at], values[at], curve["unit"]


@pytest.mark.parametrize(
    ("query", "hz", "amplitude", "unit"),
    [
        ({}, 100.39, 0.5, "g RMS"),
        ({}, 4090, 0.1 / np.sqrt(2), "g RMS"),
        ({"quantity": "velocity"}, 100.39, 0.5 * 9806.65 / (2 * np.pi * 100.39), "mm/s RMS"),
        ({"view": "envelope", "band_low": 3000, "band_high": 5000}, 90, 0.2 / np.sqrt(2), "g RMS"),
    ],
)
def test_a_tone_has_its_amplitude_and_unit(farm, query, hz, amplitude, unit):
    found = peak(farm.json("spectrum", **OURS, **query), hz)
    assert found == (pytest.approx(hz, abs=0.15), pytest.approx(amplitude, rel=0.011), unit)


def test_the_waveform_is_the_samples_or_their_integral(farm):
    curve = farm.json("spectrum", **OURS, view="waveform")
    np.testing.assert_allclose(curve["values"], tones(), atol=1e-4)
    curve = farm.json("spectrum", **OURS, view="waveform", quantity="velocity")
    times, radians_s = curve["start"] + curve["step"] * np.arange(len(curve["values"])), 2 * np.pi * 100.39
    size = 0.5 * np.sqrt(2) * 9806.65 / radians_s
    np.testing.assert_allclose(curve["values"], -size * np.cos(radians_s * times + 1), atol=0.06 * size)
    assert curve["unit"] == "mm/s"


def test_the_waterfall_has_a_row_for_each_and_lines_them_up_in_orders(farm):
    found = farm.json("waterfall", **OURS, axis="orders", high=8)
    levels = np.frombuffer(base64.b64decode(found["levels"]), "u1").reshape(41, found["columns"])
    np.testing.assert_allclose(levels.argmax(axis=1) / 100, 100.39 / 25, atol=0.04)
    amplitudes = found["top"] * 10 ** ((levels.max(axis=1) - 255.0) * found["step_db"] / 20)
    np.testing.assert_allclose(amplitudes[1:], 0.5 * np.arange(1, 41) / 40, rtol=0.18)


def test_odd_waveforms_and_queries_get_an_answer_or_a_reason(farm):
    odd = [
        {"rpm": 1e90},
        {"rpm": 1e-90},
        {"rate_hz": 1},
        {"impacts_hz": 1e-9},
        {"impacts_hz": 1e90},
        {"conditions": 5},
    ]
    sent = [waveform(n, tones(), asset="T09", **each) for n, each in enumerate(odd)]
    for number, samples in enumerate([[0], [0, 1, 0], np.zeros(999), np.eye(1, 999, 500)[0] * 3e38], 9):
        fields = {
            "health": "alarm",
            "rate_hz": 12800,
            "samples": packed_samples(np.array(samples)),
            "scale": "x",
        }
        sent.append(message(number, "evidence", asset="T09", impacts_hz="?", **fields))
    assert "refused" not in deliver(farm.endpoint, sent)
    theirs, views = OURS | {"asset": "T09"}, ("spectrum", "envelope", "waveform")
    for each in farm.json("waveforms", **theirs)["waveforms"]:
        farm.json("waveform", **theirs, id=each["id"])
        for view in views:
            assert farm.get(
                "api/spectrum", **theirs, id=each["id"], view=view, quantity="velocity"
            ).status in (200, 400)
    for view in views[:2]:
        assert farm.json("waterfall", **theirs, view=view, axis="orders", high=9)["of"] == 10
    for path, query in [
        ("spectrum", {"view": "x"}),
        ("spectrum", {"view": "envelope", "band_low": 9e9}),
        ("waterfall", {"high": "inf"}),
    ]:
        assert farm.get(f"api/{path}", **OURS, **query).status == 400
    assert farm.get("api/waveform", **OURS, id="\0").status == 404
    assert "RuntimeWarning" not in farm.log_text


def click_at(page, selector, across, down=0.5, **options):
    box = page.locator(selector).first.bounding_box()
    page.locator(selector).first.click(
        position={"x": across * box["width"], "y": down * box["height"]}, **options
    )


def test_the_viewers_controls(farm, page):
    page.goto(f"{root(farm)}channel?asset=T01&channel=ch1")
    viewer, readout, legend = (page.locator(name) for name in ("#viewer", "#readout", "#curves"))
    expect(viewer).to_have_attribute("data-rows", "41")
    click_at(page, "#curve .u-over", 4000 / 6400)
    expect(readout).to_contain_text("4000 Hz (160 orders): 0.707 g RMS")
    page.locator("#curve .u-over").dblclick()
    page.wait_for_timeout(500)
    page.get_by_label("Orders").check()
    expect(readout).to_contain_text("160 orders (4000 Hz): 0.707 g RMS, 4 times the overlay's")
    page.get_by_label("Sidebands").check()
    page.get_by_label("Sideband spacing").fill("3.6")
    page.get_by_label("Compare with").select_option(label="T02 ch1")
    expect(readout).to_contain_text("2 times the overlay's")
    expect(readout).to_contain_text("+1 0.071")
    page.get_by_label("Compare with").select_option("month")
    expect(legend).to_contain_text("2026-01-11")
    page.get_by_label("Velocity").check()
    page.get_by_label("Logarithmic").check()
    expect(readout).to_contain_text("0.276 mm/s RMS")
    page.get_by_label("Envelope", exact=True).check()
    page.get_by_label("Harmonics").check()
    for name, hz in (("Band from", "3000"), ("Band to", "5000")):
        page.get_by_label(name).fill(hz)
    page.get_by_label("Put the cursor").select_option(label="BPFO of the bearing on the shaft")
    expect(readout).to_contain_text("3.6 orders (90 Hz): 0.141 g RMS")

    ids = [each["id"] for each in farm.json("waveforms", **OURS)["waveforms"]]
    click_at(page, "#waterfall .u-over", 0.5)
    expect(viewer).to_have_attribute("data-shown", ids[20])
    page.get_by_role("button", name="Later waveform").click()
    expect(viewer).to_have_attribute("data-shown", ids[21])
    expect(page.locator("[data-field='condition:power_kw']")).to_be_visible()
    click_at(page, "#charts .u-over", 0.25)
    expect(viewer).to_have_attribute("data-shown", ids[10])
    page.get_by_label("Waveform", exact=True).check()
    expect(page.locator("#waterfall")).to_be_hidden()
    expect(viewer.locator(".trouble")).to_be_hidden()


@pytest.mark.parametrize(("asset", "tick"), [("undated", "+1 d"), ("hours", "2 Jan")])
def test_the_time_axis_has_dates_or_for_an_undated_archive_none(farm, page, asset, tick):
    page.add_init_script(
        "window.drawn = []; const context = CanvasRenderingContext2D.prototype, { fillText } = context;"
        "context.fillText = function (text, ...at) {"
        "  if (this.canvas.closest('[data-field=score]')) drawn.push(text);"
        "  fillText.call(this, text, ...at) }"
    )
    page.goto(f"{root(farm)}channel?asset={asset}&channel=ch1")
    until(lambda: tick in page.evaluate("drawn"), lambda: page.evaluate("drawn"), 20)
    assert any(":00" in text for text in page.evaluate("drawn"))
    assert "1970" not in page.inner_text("main") + str(page.evaluate("drawn"))
    expect(page.locator("#no-waveform")).to_be_visible()


def test_the_fleet_page_filters_and_leads_to_the_outliers(farm, page):
    page.goto(root(farm))
    expect(page.locator(".fleet tr", has_text="undated data")).to_have_count(1)
    page.get_by_label("Show").select_option("open")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator(".fleet .asset")).to_have_text(["T02"])
    page.get_by_label("Show").select_option("")
    page.get_by_label("Find").fill("t01 CH1")
    page.keyboard.press("Enter")
    expect(page.locator(".fleet .asset")).to_have_text(["T01"])
    expect(page.locator(".case")).to_have_count(0)
    page.get_by_role("link", name="distance against fidelity").click()
    expect(page.locator(".scatter .name")).to_have_text(["T01 ch1"])
