"""Keys and the token, against the product's own sockets on loopback."""

import base64
import stat
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
import zmq.auth

from edgecm.common.errors import InputError
from edgecm.wire.keys import AllowedKeys, KeyPair, public_key
from edgecm.wire.sockets import require_keys_beyond_loopback
from tests.support.link import Link
from tests.support.messages import deliver, judged
from tests.support.processes import free_endpoint, until
from tests.support.signals import BLOCK, ringing

SMALL = ("--block", BLOCK, "--commission", 40, "--publish-every", 0)
TOKEN = "0123456789abcdef:x"


class Keys:
    def __init__(self, folder):
        self.folder, self.allowed = folder, folder / "allowed.txt"
        self.pairs = {name: KeyPair.new() for name in ("collector", "T01", "T02", "daq")}
        for name, pair in self.pairs.items():
            pair.write(folder / name)
        self.allow()
        self.of_collector = ("--key", folder / "collector.key_secret", "--allowed-keys", self.allowed)

    def allow(self, **assets):
        draft = self.folder / "draft"
        draft.write_text("".join(f"{self.pairs[name].public} {asset}\n" for name, asset in assets.items()))
        draft.replace(self.allowed)

    def flags(self, own, flag, peer):
        return "--key", self.folder / f"{own}.key_secret", flag, self.folder / f"{peer}.key"

    def socket_options(self, own, peer="collector"):
        pair, server = self.pairs[own], self.pairs[peer].public.encode()
        return {
            "curve_publickey": pair.public.encode(),
            "curve_secretkey": pair.secret.encode(),
            "curve_serverkey": server,
        }

    @contextmanager
    def idle_peer(self, kind, endpoint, own, peer):
        """Shakes hands, or is refused, and sends nothing."""
        with zmq.Context() as context, context.socket(kind) as socket:
            for name, value in self.socket_options(own, peer).items():
                setattr(socket, name, value)
            ends = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
            with socket.get_monitor_socket(ends) as events:
                socket.connect(endpoint)
                assert events.poll(60_000)
                socket.disable_monitor()
            yield


@pytest.fixture
def keys(tmp_path):
    return Keys(tmp_path)


def test_keygen_writes_what_zeromq_reads_and_overwrites_nothing(processes, tmp_path):
    line = processes.run("keygen", "--out", tmp_path / "keys" / "T.1", "--asset", "../Tower #1").stdout
    secret = tmp_path / "keys" / "T.1.key_secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    public, private = zmq.auth.load_certificate(secret)
    assert private.decode() not in line + (tmp_path / "keys" / "T.1.key").read_text()
    (tmp_path / "allowed").write_text(f"# the farm\n\n{line}#{line}")
    assert AllowedKeys(tmp_path / "allowed").assets_of(public.decode()) == {"../Tower #1"}
    assert "never overwritten" in processes.run("keygen", "--out", secret, status=2).stderr
    assert KeyPair.read(secret, "--key").secret == private.decode()
    theirs, _ = zmq.auth.create_certificates(tmp_path, "daq")
    assert public_key(theirs, "--source-key") == zmq.auth.load_certificate(theirs)[0].decode()


def test_a_wrong_key_file_or_line_is_named(keys, tmp_path):
    with pytest.raises(InputError, match="holds no secret key"):
        KeyPair.read(tmp_path / "T01.key", "--key")
    secret = tmp_path / "T01.key_secret"
    secret.write_text(secret.read_text().replace(keys.pairs["T01"].public, keys.pairs["T02"].public))
    with pytest.raises(InputError, match="no pair"):
        KeyPair.read(secret, "--key")
    keys.allowed.write_text(f"{keys.pairs['T01'].public} T01\n{keys.pairs['T02'].public}\n")
    with pytest.raises(InputError, match="line 2"):
        AllowedKeys(keys.allowed)


def test_an_unknown_key_and_another_assets_name_store_nothing_and_lose_nothing(processes, keys):
    collector = processes.collector(*keys.of_collector)
    with Link(collector.endpoint) as link:
        own = keys.flags("T01", "--collector-key", "collector")
        daemon = processes.daemon(*SMALL, "--collector", link.endpoint, *own)
        with processes.producer(daemon) as producer:
            producer.send(ringing(3 * BLOCK))
        (refusal,) = until(lambda: daemon.log("cannot deliver to the collector"), "a refusal")
        assert "--allowed-keys" in refusal["cause"]
        assert collector.log("unknown key refused")[0]["key"] == keys.pairs["T01"].public
        assert collector.metric("edgecm_collector_unknown_keys_total") >= 1

        keys.allow(T01="T02")
        until(lambda: daemon.log("messages are held back"), "the name to be refused")
        assert (collector.messages(), collector.json("fleet")["assets"]) == ([], [])

        assert collector.json("fleet")["never_heard"] == ["T02"]

        keys.allow(T01="T01")
        daemon.wait_for("edgecm_messages_delivered_total", 3)
    assert len(collector.readings()) == 3
    assert b"fidelity" not in link.sent
    assert b"stored" not in link.answered


def test_a_key_speaks_for_its_asset_alone_and_is_revoked_on_an_open_connection(processes, keys):
    keys.allow(T01="T01", T02="T02")
    collector = processes.collector(*keys.of_collector)
    mixed = [judged(1, asset="T02"), judged(2)]
    assert deliver(collector.endpoint, mixed, **keys.socket_options("T01"))["refused"] == {0: "forbidden"}
    with keys.idle_peer(zmq.DEALER, collector.endpoint, "T01", "collector"), pytest.raises(zmq.Again):
        deliver(collector.endpoint, [judged(3)], rcvtimeo=1000, sndtimeo=1000)

    own = keys.flags("T02", "--collector-key", "collector")
    daemon = processes.daemon(*SMALL, "--collector", collector.endpoint, *own, asset="T02")
    with processes.producer(daemon) as producer:
        producer.send(ringing(BLOCK))
        daemon.wait_for("edgecm_messages_delivered_total", 1)
        keys.allowed.write_text(f"{keys.pairs['T01'].public} T01\na slip of the hand\n")
        assert "line 2" in until(lambda: collector.log("line left out"), "the reload")[0]["cause"]
        until(lambda: collector.log("allowed keys reloaded"), "the reload")
        producer.send(ringing(BLOCK, 1))
    until(lambda: daemon.log("messages are held back"), "the revocation")
    keys.allowed.unlink()
    until(lambda: collector.log("the allowed keys stay as they were"), "the loss of the list")
    assert "refused" not in deliver(collector.endpoint, [judged(4)], **keys.socket_options("T01"))
    assert [each["asset"] for each in collector.messages()] == ["T02", "T01", "T01"]


def test_messages_under_an_old_name_do_not_block_those_under_the_new(processes, keys):
    keys.allow(T01="new")
    collector = processes.collector(*keys.of_collector)
    options = (*SMALL, "--collector", collector.endpoint, *keys.flags("T01", "--collector-key", "collector"))
    for asset in ("elder", "new"):
        daemon = processes.daemon(*options, asset=asset)
        with processes.producer(daemon) as producer:
            producer.send(ringing(BLOCK))
        daemon.wait_for("edgecm_blocks_total", 1)
        assert daemon.stop() == 0
    assert [each["asset"] for each in collector.messages()] == ["new"]


def test_a_replay_that_is_refused_says_why_and_keeps_its_readings(processes, keys, tmp_path):
    keys.allow(T01="T01")
    collector = processes.collector(*keys.of_collector)
    np.save(tmp_path / "a.npy", ringing(2 * BLOCK))
    replay = ["replay", tmp_path / "a.npy", "--rate", 12800, *SMALL, "--collector", collector.endpoint]
    own = keys.flags("T01", "--collector-key", "collector")
    assert "speak for a" in processes.run(*replay, *own, "--out", tmp_path / "a.csv", status=1).stderr
    assert (tmp_path / "a.csv").exists()
    assert "--collector-key" in processes.run(*replay, status=1).stderr
    assert "--collector-key" in processes.run(*replay, *own[:2], status=2).stderr
    processes.run(*replay, *own, "--asset", "T01")
    assert len(collector.readings()) == 2


@pytest.mark.parametrize("daemon_binds", [True, False])
def test_samples_can_be_encrypted_whichever_side_listens(processes, keys, daemon_binds):
    socket = ("--socket", "pull", "--bind") if daemon_binds else ()
    daemon = processes.daemon("--commission", 4, *keys.flags("T01", "--source-key", "daq"), socket=socket)
    if daemon_binds:
        with (
            keys.idle_peer(zmq.PUSH, daemon.endpoint, "daq", "T01"),
            keys.idle_peer(zmq.PUSH, daemon.endpoint, "T02", "T01"),
        ):
            until(lambda: daemon.metric("edgecm_frames_rejected_total", reason="key"), "a refusal")
    send = ["send", "--to", daemon.endpoint, "--seconds", 3 * 1.28, "--speed", 0]
    send += ["--socket", "push", "--no-bind"] if daemon_binds else []
    processes.run(*send, *keys.flags("daq", "--to-key", "T01"))
    daemon.wait_for("edgecm_blocks_total", 3)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_hosts_beyond_loopback(host):
    with pytest.raises(InputError, match="--insecure-listen"):
        require_keys_beyond_loopback(f"tcp://{host}:1", "--listen", "keys")
    for endpoint in ("tcp://127.0.0.2:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc:///run/a"):
        require_keys_beyond_loopback(endpoint, "--listen", "keys")


@pytest.mark.parametrize(
    ("arguments", "way_out"),
    [
        (["collect", "--db", "f.db", "--listen", "tcp://0.0.0.0:1"], "--insecure-listen"),
        (["collect", "--db", "f.db", "--http", "0.0.0.0:0", "--insecure-listen"], "--insecure-http"),
        (["collect", "--db", "f.db", "--key", "k"], "--allowed-keys"),
        (["collect", "--db", "f.db", "--token", "sesame"], "16 ASCII"),
        (["run", "--source", "tcp://*:1", "--bind", "--state-dir", "s", "--asset", "a"], "--insecure-listen"),
        (["send", "--to", "tcp://0.0.0.0:1"], "--insecure-listen"),
    ],
)
def test_an_open_door_needs_an_explicit_setting(processes, tmp_path, arguments, way_out):
    refusal = processes.run(*arguments, status=2, cwd=tmp_path).stderr
    assert (way_out in refusal, "sesame" in refusal, list(tmp_path.iterdir())) == (True, False, [])


def test_the_token_guards_every_route_but_the_health_check(processes, monkeypatch):
    monkeypatch.setenv("EDGECM_TOKEN", TOKEN)
    collector = processes.collector()

    def basic(password):
        return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}

    for path in ("", "api/fleet", "api/baseline", "metrics", "static/site.css", "healthz/../metrics"):
        for headers in ({}, basic(TOKEN[:-1]), {"Authorization": "Basic é"}, {"Authorization": "Bearer"}):
            assert collector.get(path, headers).status == 401
    for headers in (basic(TOKEN), {"Authorization": f"Bearer {TOKEN}", "Host": "fleet.example"}):
        assert collector.get("metrics", headers).status == 200
    assert collector.get("healthz").status == 200
    assert TOKEN not in str(collector.log())


def test_with_no_token_it_answers_only_to_its_own_name(processes):
    for arguments, status in (([], 403), (["--insecure-http"], 200)):
        collector = processes.collector(*arguments, endpoint=free_endpoint())
        assert collector.get("", {"Host": "fleet.example"}).status == status
        assert collector.get("", {"Host": "localhost:8080"}).status == 200
