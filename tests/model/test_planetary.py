"""Planetary stages, turning outer races, bearing types, and `edgecm machine`."""

import json
import re

import pytest
from click.testing import CliRunner

import edgecm
from edgecm.cli.main import cli
from edgecm.model.parts import part_indicators
from edgecm.simulator.three_stage import MACHINE_FILE

SIZES = {"balls": 10, "ball_diameter": 20, "pitch_diameter": 100}
STAGE = {
    "carrier": "c",
    "sun_teeth": 20,
    "planet_teeth": 31,
    "ring_teeth": 82,
    "planets": 3,
    "bearing": SIZES,
}


def orders(machine):
    return {
        (each.part, each.fault): (each.order, each.sideband_order) for each in machine.fault_frequencies()
    }


def test_planetary_frequencies_are_the_closed_forms():
    machine = edgecm.Machine(
        shaft=[{"name": "c"}, {"name": "s", "ratio": 5.1}], planetary=STAGE | {"sun": "s"}
    )
    spin, found = 82 / 31, orders(machine)
    assert machine.meshes()[0].order == pytest.approx(20 * (5.1 - 1))
    assert found["the sun gear", "gear"][0] == pytest.approx(3 * (5.1 - 1))
    assert found["the ring gear", "gear"][0] == pytest.approx(3)
    assert found["a planet gear", "gear"][0] == pytest.approx(spin)
    assert found["the planet bearing", "outer"] == pytest.approx((4 * spin, spin))
    assert found["the planet bearing", "inner"] == (pytest.approx(6 * spin), None)
    assert found["the planet bearing", "cage"][0] == pytest.approx(0.6 * spin)


def test_a_turning_outer_race_moves_the_sidebands_and_the_cage():
    fixed, turning = (
        orders(edgecm.Machine(shaft={"bearing": SIZES | {"turning": each}})) for each in ("inner", "outer")
    )
    assert (fixed["the bearing", "outer"], turning["the bearing", "outer"]) == ((4, None), (4, 1))
    assert turning["the bearing", "ball"] == pytest.approx((4.8, 0.6))


def test_types_and_zones_come_from_an_included_file(tmp_path):
    zone = '[[zone]]\nunit = "mm/s"\nband = [10, 1000]\nbc = 2\ncd = 3\n'
    (tmp_path / "types.toml").write_text("[bearing_type.6205]\nbpfi = 5.415\nbpfo = 3.585\n" + zone)
    (tmp_path / "m.toml").write_text(
        'include = "types.toml"\n[[shaft]]\n[[shaft.bearing]]\ntype = "6205"\nbpfo = 3.6'
    )
    machine = edgecm.load_machine(tmp_path / "m.toml")
    assert (machine.bearing_orders, len(machine.zone)) == ([3.6, 5.415], 1)
    assert edgecm.Machine.model_validate(json.loads(machine.model_dump_json())) == machine


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ring_teeth = 91", "ring_teeth = 19", "planetary 1: has a ring of 19 teeth"),
        ("19/110", "19/91", "but the planetary stage's teeth give 5.789"),
        ('carrier = "main"', 'carrier = "rotor"', "no shaft named 'rotor'"),
        ('type = "spherical-600"', 'type = "600"', "no `bearing_type` named '600'"),
        ("balls = 27", "ball = 27", "bearing_type spherical-600: `ball` is not known here"),
        ("pitch_diameter = 742", "", "needs `bpfi`"),
        ("bc = 2.0", "bc = 4.0", "zone 1: needs a `band` from low to high"),
        ("[1000, 1900]", "[1900, 1000]", "`rpm_range` from low to high"),
        ('#include = ["bearings.toml"]', 'include = ["m.toml"]', "may hold only types and zones"),
        ('#include = ["bearings.toml"]', 'include = ["gone.toml"]', "gone.toml"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, old, new, words):
    (tmp_path / "m.toml").write_text(MACHINE_FILE.read_text().replace(old, new))
    with pytest.raises(edgecm.InputError, match=re.escape(words)):
        edgecm.load_machine(tmp_path / "m.toml")


def test_the_command_prints_every_frequency_and_warns(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(cli, ["machine", *map(str, arguments)], catch_exceptions=False).stdout

    (tmp_path / "m.toml").write_text(
        run("--example")
        .replace("teeth = 35\nch", "teeth = 36\nch")
        .replace("3.58", "6.18")
        .replace("5.42", "8.02")
    )
    text = run(tmp_path / "m.toml", "--rpm", 1800)
    assert re.search(r"tooth +0.73517 +0.024506 +a planet gear", text)
    assert "Warning: No gear meshes with the gear of 36 teeth on shaft high-speed" in text
    assert re.search(
        "Warning: The fault frequencies of the outer race of bearing rotor side .* and of the outer race",
        text,
    )
    assert "is within 1.5% of 8x shaft high-speed" in text


def test_each_indicator_has_a_name_of_its_own_on_every_channel():
    machine = edgecm.Machine(
        shaft=[{"name": name, "bearing": SIZES, "channels": name} for name in ("a b", "A-b", "軸")]
    )
    names = [each.name for each in part_indicators(machine)]
    assert len(set(names)) == len(names) == 18
    assert [each.name for each in part_indicators(machine, "A-b")] == [
        name for name in names if name.startswith("n2")
    ]
