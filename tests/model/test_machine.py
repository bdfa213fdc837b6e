"""Fault frequencies from a machine's geometry, and its file."""

import re

import pytest

import edgecm
from edgecm.model.components import Bearing
from edgecm.model.machine import Machine
from edgecm.model.machine_file import MachineFlags
from edgecm.model.parts import part_indicators
from tests.support import rigs
from tests.support.rigs import GEARBOX_FILE


def test_orders_from_sizes_are_the_published_ones():
    orders = Bearing(balls=9, ball_diameter=0.3126, pitch_diameter=1.537).orders
    assert orders == pytest.approx(rigs.CWRU | {"ftf": 0.3983}, abs=1e-3)
    assert Bearing(**rigs.CWRU).orders == pytest.approx(orders, abs=1e-3)
    assert Bearing(**rigs.CWRU | {"bsf": 4.7135}).orders == pytest.approx(orders, abs=1e-3)
    assert Bearing(**rigs.IMS).orders["bpfo"] * 2000 / 60 == pytest.approx(236.4, abs=0.1)
    assert MachineFlags(teeth=["23:92"]).described().tone_orders == [0.25, 1, 23]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bpfo", "bpf0", "shaft 1, bearing 1: `bpf0` is not known here. Did you mean `bpf"),
        ("rpm = 1500", "bpfo = 3", "`bpfo` is not known here. It belongs under [[shaft.bearing]]"),
        ("balls = 17", "balls = true", "shaft 2, bearing 1: `balls` should be a number"),
        ("balls = 17", "", "shaft 2, bearing 1: needs `bpfi`"),
        ("92, 19", "92, 0", "shaft 2: `teeth` should be greater"),
        ("23/92", "23/0", "shaft 2: `ratio` should be a number, or tooth counts"),
        ("3.585", "nan", "shaft 1, bearing 1: `bpfo`"),
        ('"middle"', '"fast"', "two shafts of one name"),
        ("rpm = 1500", "version = 2", "Upgrade edgecm"),
        ("rpm = 1500", "rpm = ", "is not valid TOML"),
        (GEARBOX_FILE, "", "`shaft` is missing"),
        (GEARBOX_FILE, "[[shaft]]", "has no bearing and no gear"),
    ],
)
def test_a_bad_machine_file_names_the_place(tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(GEARBOX_FILE.replace(old, new))
    with pytest.raises(edgecm.InputError, match=re.escape(message)):
        edgecm.load_machine(tmp_path / "m.toml")


@pytest.mark.parametrize(
    ("shaft", "bearing", "part"),
    [
        ("HSS", "A", "bearing A on shaft HSS"),
        ("shaft", "bearing", "the bearing on the shaft"),
        ("Shaft 2", "main bearing", "main bearing on Shaft 2"),
    ],
)
def test_a_word_that_a_name_has_is_not_said_twice(shaft, bearing, part):
    machine = Machine(shaft={"name": shaft, "teeth": 20, "bearing": {"name": bearing, "bpfo": 3.5}})
    assert machine.fault_frequencies()[0].part == part
    assert not any("shaft shaft" in repr(each).lower() for each in part_indicators(machine))
