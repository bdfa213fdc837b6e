"""Real files, as their makers wrote them. The values were read from them by other means."""

import re

import lvm_read
import numpy as np
import pytest

import edgecm
from tests.support import datasets
from tests.support.archives import G, read
from tests.support.needs import real

ORIGINALS = datasets.DATA / "originals"
VOLTS = {"sensitivity": "100mV/g"}
RAW = ("First Channel", "Second Chan", "Third Chan", "Fourth Chan", "Fifth Chan", "Sixth Chan", "Seventh Cha")

# The flags that it needs, and then its rate, length, speed, and each channel's first sample in g.
READ = {
    "ims/2004.02.12.10.32.39": (
        {"rate": 20480},
        20480,
        20480,
        None,
        {"ch1": -0.049, "ch2": -0.071, "ch3": -0.132, "ch4": -0.01},
    ),
    "ims/2004.02.12.10.42.39": (
        {"rate": 20480},
        20480,
        20480,
        None,
        {"ch1": -0.088, "ch2": -0.127, "ch3": 0.154, "ch4": 0.022},
    ),
    "femto_comma/acc_00001.csv": ({}, 25600, 2560, None, {"ch1": 0.552, "ch2": -0.146}),
    "femto_comma/acc_00002.csv": ({}, 25600, 2560, None, {"ch1": -0.14, "ch2": -0.043}),
    "femto_semicolon/acc_00001.csv": ({}, 25600, 2560, None, {"ch1": 0.065, "ch2": -0.058}),
    "femto_semicolon/acc_00002.csv": ({}, 25600, 2560, None, {"ch1": 0.347, "ch2": -0.997}),
    "cwru/97.mat": (
        {"rate": 48000},
        48000,
        243938,
        1796,
        {"X097_DE_time": 0.05319692, "X097_FE_time": 0.1456673},
    ),
    "cwru/3001.mat": ({"rate": 12000}, 12000, 120801, None, {"X056_DE_time": 1.837967}),
    "mfpt/InnerRaceFault_vload_1.mat": ({}, 48828, 146484, 1500, {"gs": -0.1762558}),
    "mfpt/OuterRaceFault_vload_1.mat": ({}, 48828, 146484, 1500, {"gs": -0.06989686}),
    # Its calibration has 36679 and 71972 counts for 1 m/s².
    "wav/Example.wav": ({}, 8000, 170325, None, {"ch1": -263779 / 36679 / G, "ch2": -518651 / 71972 / G}),
    "uff/time-history-not-all-columns-filled.uff": ({}, 20000, 13, None, {"1x": -3.81956 / G}),
    "lvm/short.lvm": ({}, 25600, 10, None, {"Response (Trigger)": 1.204792 / G}),
    "lvm/long_single_header_multi_ch.lvm": (
        {},
        1024,
        16384,
        None,
        {"F": 0.05253, "m_1": 0.234571 / G, "m_2": 0.24444 / G},
    ),
    "tdms/big_endian.tdms": ({}, 1000, 3500, None, {"Amplitude sweep": 0, "Phase sweep": 0}),
    "tdms/raw1.tdms": (
        VOLTS,
        50000,
        2000,
        None,
        dict(
            zip(
                RAW,
                (-1.8402661, 10.3030488, 17.3528245, 24.9824519, 32.2733238, 43.366802, 50.4318369),
                strict=True,
            )
        ),
    ),
}
REFUSED = {
    "ims/2004.02.12.10.32.39": "does not state its sample rate. Pass --rate",
    "cwru/97.mat": "does not state its sample rate. Pass --rate",
    "cwru/3001.mat": "does not state its sample rate. Pass --rate",
    "femto_comma/temp_00001.csv": "has 10 samples a second, so it is a trend",
    "femto_semicolon/temp_00001.csv": "has 10 samples a second, so it is a trend",
    "uff/Sample_UFF58b_bin.uff": "is in Pa, which is no known unit of acceleration",
    "uff/non_ascii_header.uff": "data set 1: holds a spectrum",
    "uff/sample_dataset58_psd.uff": "data set 1: holds a spectrum",
    "tdms/raw1.tdms": "is in V. Pass its --sensitivity",
}


def test_no_file_is_left_out():
    found = {path.relative_to(ORIGINALS).as_posix() for path in real(ORIGINALS).rglob("*") if path.is_file()}
    assert found == READ.keys() | REFUSED.keys()


@pytest.mark.parametrize("name", READ)
def test_it_is_read(name):
    flags, *expected, firsts = READ[name]
    recording = read(real(ORIGINALS / name), **flags).only
    assert [recording.rate_hz, recording.n_samples, recording.rpm] == expected
    assert {name: values[0] for name, values in recording.channels.items()} == pytest.approx(firsts, rel=1e-5)
    assert np.isfinite(list(recording.channels.values())).all()


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused(name):
    with pytest.raises(edgecm.InputError, match=f"{re.escape(name)}.*{REFUSED[name]}"):
        read(real(ORIGINALS / name))


def test_the_times_in_the_files():
    starts = {"tdms/raw1.tdms": 1481841321, "uff/time-history-not-all-columns-filled.uff": 1588273972}
    for name, start in (starts | {"lvm/short.lvm": 1361267500.727189}).items():
        assert read(real(ORIGINALS / name), **VOLTS).only.time == pytest.approx(start, abs=1e-5)


@pytest.mark.parametrize("flags", [{}, {"rate": 25600}])
@pytest.mark.parametrize(("name", "start"), [("femto_comma", 34779.065664), ("femto_semicolon", 29280.42504)])
def test_femto_s_folders_lose_their_temperatures(name, start, flags):
    found = read(real(ORIGINALS / name), **flags)
    assert found.times == pytest.approx([start, start + 10], abs=1e-6)
    assert found.notes.startswith("temp_00001.csv: not read")


def test_the_two_gains_of_the_usb_accelerometer_agree_once_calibrated():
    low, high = read(real(ORIGINALS / "wav/Example.wav")).only.channels.values()
    assert (low.std(), high.std()) == pytest.approx((0.751, 0.751), rel=0.002)


def test_the_microphone_and_the_scales_by_another_route():
    sound = read(path := real(ORIGINALS / "uff/Sample_UFF58b_bin.uff"), unit="g").only
    content = path.read_bytes()
    start = len(b"".join(content.splitlines(keepends=True)[:13]))
    np.testing.assert_array_equal(sound.channels["Mic 01 X"], np.frombuffer(content, "<f4", 79292, start))
    assert sound.rate_hz == 65536
    path = ORIGINALS / "lvm/long_single_header_multi_ch.lvm"
    theirs = lvm_read.read_str(path.read_text())[0]["data"]
    np.testing.assert_allclose(read(path).only.channels["m_2"], theirs[:, 2] / G)


def test_original_ims_text_equals_the_arrays(ims):
    originals = list(edgecm.read_archive(real(ORIGINALS / "ims"), 20480))
    for text, array in zip(originals, edgecm.read_archive(ims, 20480), strict=False):
        assert text.time == array.time
        np.testing.assert_allclose(list(text.channels.values()), list(array.channels.values()), atol=0.0011)
    assert len(originals) == 2
