"""Real Modbus and OPC UA servers on loopback: python -m tests.support.controllers modbus|opcua PORT [KEYS]"""

import asyncio
import os
import struct
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.support import ROOT

PASSWORD = "the controller's password"


@contextmanager
def serving(kind, port, *keys):
    """With a folder for `keys`, the OPC UA server makes them there, and takes only encrypted sessions."""
    # The servers need newer libraries than the oldest that the clients may have.
    line = [os.environ.get("CONTROLLER_PYTHON", sys.executable), "-m", __name__, kind, str(port), *keys]
    with subprocess.Popen(line, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout.readline() == b"ready\n"
            yield server
        finally:
            server.kill()


async def example(port):
    """The controller of the operator's walk-through."""
    await modbus(port, 1, [16500, 0, *struct.unpack(">2H", struct.pack(">f", 1450))])


async def modbus(port, unit=3, values=None):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    watts = struct.unpack(">2H", struct.pack(">f", 1_450_000))[::-1]
    registers = SimData(
        100, values=values or [*watts, 2**16 - 125, 0x8000, 9999], datatype=DataType.REGISTERS
    )
    await ModbusTcpServer(SimDevice(unit, [registers]), address=("127.0.0.1", port)).serve_forever(
        background=True
    )


async def opcua(port, keys=None):
    from asyncua import Server, ua
    from asyncua.crypto.cert_gen import setup_self_signed_certificate
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, _server, username=None, password=None, certificate=None):
            return User(UserRole.User) if (username, password) == ("reader", PASSWORD) else None

    await (server := Server(user_manager=Users())).init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    policies = ua.SecurityPolicyType
    server.set_security_policy([policies.Basic256Sha256_SignAndEncrypt if keys else policies.NoSecurity])
    if keys:
        for side in ("client", "server"):
            pair = Path(keys, f"{side}.pem"), Path(keys, f"{side}.der")
            await setup_self_signed_certificate(*pair, f"urn:{side}", "localhost", [], {})
        await server.load_private_key(pair[0])
        await server.load_certificate(pair[1])
    for name, value in {"Speed": 1650, "Power": 1450.0, "Text": "high", "NaN": float("nan")}.items():
        await server.nodes.objects.add_variable(f"ns=1;s={name}", f"1:{name}", value)
    await server.start()


async def main(kind, port, *keys):
    await {"modbus": modbus, "opcua": opcua, "example": example}[kind](int(port), *keys)
    print("ready", flush=True)  # noqa: T201
    await asyncio.sleep(240)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
