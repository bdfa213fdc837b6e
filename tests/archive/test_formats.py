"""The binary formats and LabVIEW's, in files made here."""

import gzip
import struct
import zipfile

import h5py
import lvm_read
import nptdms
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import soundfile

import edgecm
from edgecm.archive import samples
from edgecm.archive.formats import numpy_files
from tests.support.archives import NOON, G, assert_channels, noise, read, uff_bytes, wav_bytes, write_rows

A, B = noise(2, 1000)
DATE = np.datetime64("2026-03-01T12:00:00")


def write_npz(path):
    np.savez_compressed(path, a=A * G, b=B * G, fs=12800, unit="m/s2", rpm=900, start=DATE, taps=np.ones(20))


def write_mat(path):
    record = {
        "a": A * G,
        "b": B[:, None] * G,
        "Fs": 12800.0,
        "units": "m/s^2",
        "date": "01-Mar-2026 12:00:00",
    }
    scipy.io.savemat(path, {"test": {"record": record, "rpm": 900}})


def write_mat73(path):
    """As MATLAB lays it out: turned, with text as 16-bit numbers, behind a header."""
    with h5py.File(path, "w", userblock_size=512) as file:
        numbers = {"a": [A * G], "b": B[:, None] * G, "Fs": [[12800.0]], "RPM": [[900.0]]}
        for name, value in numbers.items():
            file.create_dataset(f"record/{name}", data=value).attrs["MATLAB_class"] = np.bytes_("double")
        for name, text in {"unit": "m/s^2", "timestamp": "2026-03-01 12:00:00"}.items():
            letters = np.array([[ord(letter)] for letter in text], np.uint16)
            file.create_dataset(f"record/{name}", data=letters).attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs.update(start_time="2026-03-01T12:00:00Z", shaft_rpm=900)
        table = file.create_dataset("nacelle/data", data=1000 * np.stack([A, B], 1), compression="gzip")
        table.attrs.update(sampling_rate=12800, units="mg", channel_names=["a", "b"])


def write_tdms(path, **channels):
    about = {"wf_increment": 1 / 12800, "wf_start_time": DATE, "unit_string": "g"}
    channels = channels or {"a": (A, {}), "b": (B * G, {"unit_string": "m/s^2"})}
    with nptdms.TdmsWriter(path) as writer:
        for half in (slice(500), slice(500, None)):
            objects = [
                nptdms.ChannelObject("G", name, v[half], about | own) for name, (v, own) in channels.items()
            ]
            writer.write_segment([nptdms.RootObject({"RPM": 900}), *objects])


def write_parquet(path):
    times = DATE + (np.arange(1000) * 78125).astype("timedelta64[ns]")
    table = pa.table(
        {"when": times, "a [g]": A, "b [mg]": 1000 * B, "rpm": np.full(1000, 900), "site": ["x"] * 1000}
    )
    pq.write_table(table, path, row_group_size=300)


def write_uff(path):
    speed = uff_bytes(np.full(1000, 900.0), "tacho", "rpm")
    path.write_bytes(
        uff_bytes(A, "a", double=True) + uff_bytes(B * G, "b", "m/s²", binary=True, double=True) + speed
    )


def lvm_segment(rows, time="12:00:00", x0=0):
    keys = {"Samples": len(rows), "Date": "2026/03/01", "Time": time, "X0": x0, "Delta_X": "7.812500E-5"}
    head = [
        "Channels\t3\t\t\t",
        *(f"{key}\t{v}\t{v}\t{v}\t" for key, v in keys.items()),
        "Y_Unit_Label\tg\tm/s^2\trpm\t",
    ]
    lines = ["\t", *head, "***End_of_Header***", "X_Value\ta\tb\tspeed\tComment"]
    return "\n".join([*lines, *(f"\t{A[n]}\t{B[n] * G}\t900" + "\ta remark" * (n == 3) for n in rows), ""])


LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\nX_Columns\tNo\n***End_of_Header***\t\n"


def write_lvm(path):
    path.write_text(LVM + lvm_segment(range(640)) + lvm_segment(range(640, 1000), "12:00:00.05"))


def write_csv(path):
    write_rows(path, NOON + np.arange(1000) / 12800, A, B, [900] * 1000, header="time,a,b,rpm\n")


WRITERS = {
    "a.npz": write_npz,
    "a.mat": write_mat,
    "b.mat": write_mat73,
    "a.h5": write_hdf5,
    "a.tdms": write_tdms,
    "a.parquet": write_parquet,
    "a.uff": write_uff,
    "a.lvm": write_lvm,
    "a.csv": write_csv,
}


@pytest.mark.parametrize("packing", ["plain", "no suffix", "gzip", "zip"])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_recording(tmp_path, name, packing):
    WRITERS[name](path := tmp_path / name)
    content = path.read_bytes()
    if packing == "no suffix":
        path = path.rename(tmp_path / "a")
    elif packing == "gzip":
        (path := tmp_path / f"{name}.gz").write_bytes(gzip.compress(content))
    elif packing == "zip":
        with zipfile.ZipFile(path := tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"../../T01/{name}", content)
            archive.writestr(f"__MACOSX/T01/._{name}", b"\0")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    recording = read(path).only
    assert_channels(recording, {"a": A, "b": B}, 12800)
    assert (recording.time, recording.rpm) == (NOON, 900)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", WRITERS)
def test_any_cut_or_damaged_file_is_read_or_refused_by_name(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for at in (0, 3, 40, 200, *random.integers(len(whole), size=6)):
        for content in (whole[:at], whole[:at] + bytes(32) + whole[at + 32 :]):
            path.write_bytes(content)
            try:
                assert read(path).recordings
            except edgecm.InputError as error:
                assert str(error).startswith(str(path))  # noqa: PT017


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("suffix", [".npy", ".npz"])
def test_large_arrays_are_mapped_and_their_longer_axis_is_time(
    tmp_path, monkeypatch, order, is_turned, suffix
):
    monkeypatch.setattr(numpy_files, "SMALL_BYTES", 0)
    table = np.array([A, B, -A])
    (np.save if suffix == ".npy" else np.savez)(
        tmp_path / "a", np.array(table.T if is_turned else table, order=order)
    )
    assert_channels(
        read(tmp_path / f"a{suffix}", rate=100, channel=["ch3", "ch2"]).only, {"ch3": -A, "ch2": B}
    )


@pytest.mark.parametrize("array", [np.array([{}]), np.zeros((2, 2, 2)), np.zeros(9, complex), np.zeros(0)])
def test_a_bad_npy_is_refused_and_never_unpickled(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(edgecm.InputError, match=r"a\.npy: holds"):
        read(tmp_path / "a.npy", rate=100)


def test_a_mat_file_with_two_records_variables(tmp_path):
    for length in (1000, 900):
        variables = {
            "X098_DE_time": A[:length],
            "X098RPM": 1772,
            "X099_DE_time": B,
            "X099_FE_time": A,
            "X099RPM": 1750,
        }
        scipy.io.savemat(path := tmp_path / "99.mat", variables)
        with pytest.raises(
            edgecm.InputError, match=r"99\.mat: has several.*X098_DE_time.*X099_DE_time.*--channel"
        ):
            read(path, rate=48000)
    recording = read(path, rate=48000, channel="X099*").only
    assert_channels(recording, {"X099_DE_time": B, "X099_FE_time": A})
    assert (recording.rpm, read(path, rate=48000, channel="X098_DE_time").only.rpm) == (1750, 1772)


def test_variables_that_carry_their_file_s_number_are_one_channel(tmp_path):
    for number, values in ((97, A), (100, B)):
        scipy.io.savemat(tmp_path / f"{number}.mat", {f"X{number:03}_DE_time": values})
    assert [each.channels["X097_DE_time"][0] for each in read(tmp_path, rate=100).recordings] == [A[0], B[0]]


def test_several_recordings_in_one_file(tmp_path):
    records = np.array([(A, NOON + 600), (B, NOON)], [("acc", object), ("time", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"runs": records, "fs": 12800})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["fs"] = 12800
        file["2026-03-01T12:10:00/acc"], file["2026-03-01T12:00:00/acc"] = A, B
    np.savez(tmp_path / "a.npz", acc=[B, A], time=[NOON, NOON + 600], fs=12800)
    pq.write_table(
        pa.table({"time": [NOON, NOON + 600], "fs": [12800] * 2, "acc": [B, A]}), tmp_path / "a.parquet"
    )
    (tmp_path / "a.uff").write_bytes(uff_bytes(B) + uff_bytes(A, date="01-Mar-26 12:10:00"))
    (tmp_path / "a.lvm").write_text(LVM + lvm_segment(range(9)) + lvm_segment(range(9), "12:10:00"))
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        for group, values, start in (("early", B, DATE), ("late", A, DATE + 600)):
            about = {"wf_increment": 1 / 12800, "wf_start_time": start}
            writer.write_segment([nptdms.ChannelObject(group, "acc", values, about)])
    for path in tmp_path.iterdir():
        found = read(path)
        assert (found.times, found.recordings[1].rate_hz) == ([NOON, NOON + 600], 12800), path
        assert next(iter(found.recordings[1].channels.values()))[0] == A[0]


def test_hdf5_follows_no_link_out_of_the_file_and_no_loop(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["secret"] = B
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["s1/data"], file["s2/data"], file["s1/loop"] = A, -A, file["/"]
        file["far"] = h5py.ExternalLink(tmp_path / "other.h5", "secret")
    assert_channels(read(tmp_path / "a.h5", rate=100).only, {"s1": A, "s2": -A})


def test_damage_that_shows_only_in_the_samples_is_an_error_or_a_gap(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("a", data=noise(40_000), chunks=(8192,), fletcher32=True)
        place = dataset.id.get_chunk_info(4).byte_offset
    with path.open("r+b") as file:
        file.seek(place)
        file.write(b"damage")
    with pytest.raises(edgecm.InputError, match=r"a\.h5, a from sample 1: is not a whole HDF5"):
        read(path, rate=100)
    assert "Skipped" in read(path, rate=100, skip_bad=True).notes


def scale(number, kind, source, **values):
    prefix = f"NI_Scale[{number}]_"
    own = {f"{prefix}{kind}_{name}": value for name, value in (values | {"Input_Source": source}).items()}
    return {f"{prefix}Scale_Type": kind, "NI_Scaling_Status": "unscaled"} | own


def test_tdms_with_chained_scales_and_with_unsigned_samples(tmp_path):
    counts = (1000 * A + 40000).round().astype(np.uint16)
    to_volts = scale(0, "Linear", nptdms.types.Uint32(2**32 - 1), Slope=1e-4, Y_Intercept=-4.0)
    to_g = scale(1, "Linear", nptdms.types.Uint32(0), Slope=10.0, Y_Intercept=0.5)
    chained = to_volts | to_g | {"NI_Number_Of_Scales": 2}
    write_tdms(tmp_path / "a.tdms", chained=(counts, chained), raw=(counts, {"unit_string": "counts"}))
    recording = read(tmp_path / "a.tdms", sensitivity="raw=1000counts/g").only
    assert_channels(recording, {"chained": A + 0.5, "raw": A + 40})


def test_tdms_channels_of_other_rates_lengths_and_kinds(tmp_path):
    spectrum, slow = {"wf_xunit_string": "Hz"}, {"wf_increment": 0.1}
    write_tdms(
        tmp_path / "a.tdms", a=(A, {}), b=(B[:700], {"wf_increment": 1e-3}), c=(A, slow), d=(A, spectrum)
    )
    found = read(tmp_path / "a.tdms")
    shapes = [(list(each.channels), each.rate_hz, each.n_samples, each.time) for each in found.recordings]
    assert shapes == [(["a"], 12800, 1000, NOON), (["b"], 1000, 700, NOON)]
    assert "left out d, a spectrum" in found.notes
    assert "left out c, a slow trend" in found.notes


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize(
    ("subtype", "step"), [("PCM_16", 2**-15), ("PCM_24", 2**-23), ("PCM_32", 2**-31), ("FLOAT", 1e-7)]
)
def test_wav(tmp_path, kind, subtype, step):
    soundfile.write(path := tmp_path / "a.wav", np.stack([A, B], 1) / 8, 12800, subtype, format=kind)
    assert_channels(read(path, sensitivity="0.125FS/g").only, {"ch1": A, "ch2": B}, 12800, atol=16 * step)
    assert "full scale was taken as 1 g" in read(path).notes


def test_wav_of_20_bits_in_three_bytes_with_a_broadcast_date(tmp_path):
    counts = (A * 10_000).round().astype("<i4")
    data = (counts << 4).view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    broadcast = b"bext" + struct.pack("<I", 602) + (bytes(320) + b"2026-03-0112-00-00").ljust(602, b"\0")
    (path := tmp_path / "a.wav").write_bytes(wav_bytes(data, 1, 3, 20, chunks=broadcast))
    assert_channels(read(path).only, {"ch1": counts / 2**19}, 12800)
    assert_channels(read(path, sensitivity="160000counts/g").only, {"ch1": A})
    assert read(path).only.time == NOON
    path.write_bytes(path.read_bytes()[:-301])
    assert (read(path).only.n_samples, "shorter than its header" in read(path).notes) == (899, True)


@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize(
    "ending", ["    -1\n", "    -1   \n", "    -1".ljust(80), "    -1".ljust(80) + "\r\n   "]
)
def test_uff_whose_last_line_is_padded_with_spaces(tmp_path, double, ending):
    *lines, last, _, _ = uff_bytes(A[:997], double=double).decode().split("\n")
    (path := tmp_path / "a.uff").write_text("\n".join([*lines, last.ljust(80), ending]), newline="")
    assert_channels(read(path).only, {"axial": A[:997]}, 12800)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_uff_as_an_editor_saves_it(tmp_path, encoding, newline):
    (path := tmp_path / "a.uff").write_text(
        uff_bytes(A * G, unit="m/s²").decode("latin-1"), encoding, newline=newline
    )
    assert_channels(read(path).only, {"axial": A}, 12800, atol=1e-4)


def test_uff_with_no_unit_is_in_si_and_one_that_is_cut_is_refused(tmp_path):
    (path := tmp_path / "a.uff").write_bytes(
        uff_bytes(A * G, unit="NONE") + uff_bytes(B, "hammer", "NONE", quantity=13)
    )
    assert_channels(read(path).only, {"axial": A}, atol=1e-4)
    path.write_bytes(b"\n".join(uff_bytes(A).split(b"\n")[:23]))
    with pytest.raises(edgecm.InputError, match="data set 1: expected 1000 samples, found 60"):
        read(path)


def test_lvm_agrees_with_lvm_read_but_does_not_pass_over_a_bad_number(tmp_path):
    write_lvm(path := tmp_path / "a.lvm")
    theirs = lvm_read.read_str(path.read_text())
    np.testing.assert_array_equal(
        read(path).only.channels["a"], np.concatenate([theirs[n]["data"][:, 0] for n in (0, 1)])
    )
    path.write_text(path.read_text().replace(f"\t{A[1]}\t", "\t0.1x\t", 1))
    with pytest.raises(edgecm.InputError, match=r"line 17, column 2: '0.1x' is not a number"):
        read(path)


def test_a_null_in_parquet_is_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "SMALL_BYTES", 0)
    table = pa.table(
        {"a": pa.array([1, None, -3], pa.int16())}, metadata={"sample_rate": "12800", "unit": "mg"}
    )
    pq.write_table(table, tmp_path / "a.parquet")
    assert_channels(read(tmp_path / "a.parquet").only, {"a": [1e-3, np.nan, -3e-3]}, 12800)


def test_raw_binary(tmp_path):
    (path := tmp_path / "a.bin").write_bytes(
        b"head" + (1000 * np.stack([A, B], 1)).round().astype(">i2").tobytes()
    )
    flags = {"rate": 100, "dtype": ">i2", "columns": 2, "header_bytes": 4, "sensitivity": "1000counts/g"}
    assert_channels(read(path, **flags).only, {"ch1": A, "ch2": B})
    for change, cause in (
        ({"columns": 3}, "no whole number of rows"),
        ({"dtype": "<f4"}, "make no sense as <f4"),
    ):
        with pytest.raises(edgecm.InputError, match=cause):
            read(path, **flags | change)
    with pytest.raises(edgecm.InputError, match=r"a\.bin: .*--dtype"):
        read(path, rate=100)


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    write_tdms(tmp_path / "a.tdms")
    monkeypatch.setattr("edgecm.common.extras.find_spec", lambda _: None)
    with pytest.raises(RuntimeError, match="`formats` extra, and nptdms is not installed"):
        read(tmp_path / "a.tdms")


def test_sensors_that_share_a_file_are_not_mixed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for number in (1, 2):
            file[f"DE/rec{number}"], file[f"NDE/rec{number}"] = number * A, number * B
    assert_channels(read(tmp_path / "a.h5", rate=100).recordings[1], {"DE": 2 * A, "NDE": 2 * B})
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["T1/20260301_1200/acc"], file["T2/20260301_1205/acc"], file["T1/20260301_1210/acc"] = A, B, A
    assert [list(each.channels) for each in read(tmp_path / "b.h5", rate=100).recordings] == [
        ["T1"],
        ["T2"],
        ["T1"],
    ]
    assert read(tmp_path / "b.h5", rate=100, channel="T1").times == [NOON, NOON + 600]
    sensors = np.array([("DE", A), ("NDE", B)], [("name", object), ("data", object)])
    scipy.io.savemat(tmp_path / "a.mat", {"Channel": sensors})
    assert_channels(read(tmp_path / "a.mat", rate=100).only, {"DE": A, "NDE": B})
    pq.write_table(pa.table({"sensor": ["DE", "NDE"], "samples": [A, B]}), path := tmp_path / "a.parquet")
    with pytest.raises(edgecm.InputError, match="row 2: column sensor has both"):
        read(path, rate=100)
    assert_channels(read(path, rate=100, where="sensor=NDE").only, {"samples": B})


def test_facts_for_one_array_in_a_group_aside_and_of_a_stored_scale(tmp_path):
    meta = {"fs": 12800, "rpm": 900, "start": NOON / 86400 + 719529}
    scipy.io.savemat(
        tmp_path / "a.mat", {"x": A * G, "y": 1000 * B, "x_unit": "m/s2", "y_unit": "mg", "meta": meta}
    )
    assert_channels(recording := read(tmp_path / "a.mat").only, {"x": A, "y": B}, 12800)
    assert (recording.rpm, recording.time) == (900, pytest.approx(NOON, abs=1e-4))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=(1000 * A).round().astype("i2")).attrs.update(
            scale_factor=0.001, units="g"
        )
    assert_channels(read(tmp_path / "a.h5", rate=100).only, {"a": A})


@pytest.mark.parametrize(
    "arrays",
    [
        {"ch1": [A, -A], "ch2": [B, -B], "time": [NOON, NOON + 600]},
        {
            "ch1": np.transpose([A, -A]),
            "ch2": np.transpose([B, -B]),
            "timestamps": ["2026-03-01T12:00", "2026-03-01T12:10"],
        },
        {"data": [[A, B], [-A, -B]], "time": np.array([NOON, NOON + 600]) / 86400 + 719529},
    ],
)
def test_tables_of_snapshots(tmp_path, arrays):
    np.savez(tmp_path / "a.npz", **arrays, rpm=[900, 950])
    found = read(tmp_path / "a.npz", rate=100)
    assert_channels(found.recordings[1], {"ch1": -A, "ch2": -B})
    assert (found.times, found.recordings[1].rpm) == (pytest.approx([NOON, NOON + 600], abs=1e-4), 950)


def test_snapshots_that_were_appended_to_a_tdms_channel(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "a.tdms") as writer:
        for values, start in ((A, 0), (A, 1), (B, 3600)):
            about = {"wf_increment": 1e-3, "wf_start_time": DATE + start}
            writer.write_segment([nptdms.ChannelObject("G", "a", values, about)])
    found = read(tmp_path / "a.tdms")
    assert (found.times, found.recordings[0].n_samples) == ([NOON, NOON + 3600], 2000)
    assert_channels(found.recordings[1], {"a": B})
