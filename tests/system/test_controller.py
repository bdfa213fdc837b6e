"""Speed and conditions from real Modbus and OPC UA servers, which die, hang and come back."""

import re
import signal
import socket
import threading
import time

import numpy as np
import pytest

from edgecm.daemon.controller.modbus import decoded
from edgecm.daemon.controller.poller import ServerPoller
from edgecm.daemon.controller.settings import ModbusServer, OpcUaServer, Register
from tests.support.controllers import PASSWORD, serving
from tests.support.processes import free_endpoint, until
from tests.support.signals import BLOCK, ringing

TIMING = "every = 0.1\ntimeout = 1\nstale_after = 1\n"
TABLES = {
    "modbus": '[[modbus]]\nhost = "127.0.0.1"\nport = {port}\nunit = 3\n'
    + TIMING
    + """
values.power_kw = {{ address = 100, type = "float32", word_order = "little", scale = 0.001 }}
values.rpm = {{ address = 102, type = "int16", scale = -10, offset = 400 }}
values.marked = {{ address = 103, type = "int16" }}
values.wild = {{ address = 104, type = "uint16", range = [0, 120] }}
values.absent = {{ address = 40101, type = "int16" }}
""",
    "opcua": f'[[opcua]]\nurl = "opc.tcp://127.0.0.1:{{port}}"\nuser = "reader"\npassword = "{PASSWORD}"\n'
    + TIMING
    + """
values.power_kw.node = "ns=1;s=Power"
values.rpm.node = "ns=1;s=Speed"
values.marked.node = "ns=1;s=Text"
values.wild.node = "ns=1;s=NaN"
values.absent.node = "ns=1;s=Absent"
""",
}


def configured(tmp_path, kind):
    port = int(free_endpoint().rpartition(":")[2])
    (tmp_path / "c.toml").write_text(TABLES[kind].format(port=port))
    return port, ["--config", tmp_path / "c.toml"]


def checked(processes, *flags, status=0):
    line = ["run", "--source", free_endpoint(), "--state-dir", processes.folder / "other", "--asset", "T01"]
    result = processes.run(*line, *flags, "--check", status=status)
    assert PASSWORD not in result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.mark.parametrize("kind", TABLES)
def test_a_daemon_goes_on_without_its_server_and_picks_up_again(processes, tmp_path, kind):
    port, config = configured(tmp_path, kind)
    assert "NO VALUE: the server cannot be read" in checked(processes, *config)
    daemon = processes.daemon(*config, "--block", BLOCK)

    def block_when(is_stale, **header):
        until(
            lambda: daemon.metric("edgecm_controller_stale", name="power_kw") == is_stale,
            lambda: daemon.log_text,
        )
        expected = daemon.metric("edgecm_blocks_total") + 1
        producer.send(ringing(BLOCK), **header)
        daemon.wait_for("edgecm_blocks_total", expected)
        conditions = {each.labels["condition"]: each.value for each in daemon.samples("edgecm_condition")}
        return daemon.metric("edgecm_speed_rpm"), conditions

    with processes.producer(daemon) as producer:
        with serving(kind, port) as server:
            assert block_when(False) == (1650, {"power_kw": 1450})
            assert block_when(False, rpm=900, conditions={"own": 1}) == (900, {"power_kw": 1450, "own": 1})
            assert daemon.metric("edgecm_controller_stale") == 3
            said = checked(processes, *config)
            assert re.search(r"power_kw +1450\n +rpm +1650\n( +\w+ +NO VALUE: .+\n){3}", said), said
            server.send_signal(signal.SIGSTOP)
            assert block_when(True) == (0, {})
        assert block_when(True) == (0, {})
        with serving(kind, port):
            assert block_when(False) == (1650, {"power_kw": 1450})
    assert (daemon.stop(), PASSWORD in daemon.log_text) == (0, False)
    assert daemon.log("the controller is read again")


def test_an_encrypted_session(processes, tmp_path):
    port, config = configured(tmp_path, "opcua")
    keys = ",".join(str(tmp_path / name) for name in ("client.der", "client.pem", "server.der"))
    more = f'security = "Basic256Sha256,SignAndEncrypt,{keys}"\napplication_uri = "urn:client"\nuser ='
    with serving("opcua", port, tmp_path):
        assert "NO VALUE: the server cannot be read" in checked(processes, *config)
        config[1].write_text(config[1].read_text().replace("user =", more))
        assert re.search(r"power_kw +1450\n", checked(processes, *config))


def test_a_file_gets_the_values_of_its_own_time(processes, tmp_path):
    port, config = configured(tmp_path, "modbus")
    (folder := tmp_path / "in").mkdir()
    with serving("modbus", port):
        daemon = processes.watcher(folder, *config, "--rate", 12800, "--settle", 0.05)
        until(lambda: daemon.samples("edgecm_controller_value"), "a value")
        for number, (stamp, power_kw) in enumerate([(1.7e9, 0), (time.time(), 1450)], 1):
            np.save(folder / f"{stamp:.0f}.npy", ringing(BLOCK))
            daemon.wait_for("edgecm_blocks_total", number)
            assert daemon.metric("edgecm_condition") == power_kw


@pytest.mark.parametrize("kind", TABLES)
def test_a_server_that_talks_nonsense_gives_a_reason(kind):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, noise = listener.getsockname()[1], np.random.default_rng(0).bytes(9999)
        threading.Thread(target=lambda: listener.accept()[0].sendall(noise), daemon=True).start()
        if kind == "modbus":
            server = ModbusServer(
                host="127.0.0.1", port=port, timeout=0.3, values={"a": Register(address=0, type="int16")}
            )
        else:
            server = OpcUaServer(
                url=f"opc.tcp://127.0.0.1:{port}", timeout=0.3, values={"a": {"node": "i=1"}}
            )
        assert "cannot be read" in ServerPoller(server).poll()["a"]


@pytest.mark.parametrize(
    ("words", "kind", "orders", "value"),
    [
        ([0x0001, 0x0002], "uint32", {"word_order": "big"}, 0x10002),
        ([0x0001, 0x0002], "uint32", {"word_order": "little"}, 0x20001),
        ([0x0100, 0x0200], "uint32", {"word_order": "big", "byte_order": "little"}, 0x10002),
        ([0xFFFE, 0xFFFF], "int32", {"word_order": "little"}, -2),
        ([0x4004, 0, 0, 0], "float64", {"word_order": "big"}, 2.5),
        ([0x8000], "uint16", {}, 32768),
    ],
)
def test_types_and_orders(words, kind, orders, value):
    assert decoded(words, Register(address=0, type=kind, **orders)) == value


@pytest.mark.parametrize(
    ("kind", "old", "new", "words"),
    [
        ("modbus", ', word_order = "little"', "", "`values.power_kw` needs a `word_order`"),
        ("modbus", "address = 100", "adress = 100", "`values.power_kw.adress` is not a setting"),
        ("modbus", "unit = 3", "unit = true", "`modbus` number 1: `unit`"),
        ("modbus", '"127.0.0.1"', '"127.0.0.1:502"', "`host`"),
        ("opcua", "//127", f"//me:{PASSWORD}@127", "`user` and `password` apart"),
        ("opcua", "[[opcua]]", "opcua = 5\n[[modbus]]", "`"),
    ],
)
def test_a_mistake_in_a_table_is_named(processes, tmp_path, kind, old, new, words):
    _, config = configured(tmp_path, kind)
    config[1].write_text(config[1].read_text().replace(old, new))
    assert words in checked(processes, *config, status=2)
