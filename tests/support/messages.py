"""Messages for tests, and a sender written from the wire format alone."""

import msgpack
import zmq

from edgecm.wire.evidence import quantised_samples
from tests.support.processes import START

HOUR = 3600


def message(number, kind="reading", asset="T01", channel="ch1", every_s=60, **fields):
    body = {"v": 1, "id": f"{kind}{number}", "kind": kind, "asset": asset, "channel": channel}
    return body | {"time": START + number * every_s} | fields


def judged(number, distance=0.2, fidelity=7.0, health="ok", **fields):
    values = {"state": "monitoring", "health": health, "reason": f"all is {health}", "score": 0.1}
    values |= {"baseline_distance_deg": distance, "fidelity_db": fidelity, "rms_g": 1.0, "kurtosis": 3.0}
    return message(number, **values | {"crest_factor": 4.0} | fields)


def live(number, health, **fields):
    """A daemon's change of health."""
    return message(number, "health", health=health, reason=f"it is {health}", order=[1, number], **fields)


def waveform(number, samples, purpose="routine", **fields):
    body = {"health": "ok", "rate_hz": 12800, "purpose": purpose, **quantised_samples(samples)}
    return message(number, "waveform", **body | fields)


def deliver(endpoint, messages, **socket_options):
    """The receipt of the last batch."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        for name, value in socket_options.items():
            setattr(socket, name, value)
        socket.connect(endpoint)
        for start in range(0, len(messages), 1000):
            batch = messages[start : start + 1000]
            socket.send_multipart(
                [each if isinstance(each, bytes) else msgpack.packb(each) for each in batch]
            )
            receipt = msgpack.unpackb(socket.recv(), strict_map_key=False)
        return receipt
