"""Real Modbus and OPC UA servers on loopback: python -m tests.support.controllers modbus|opcua PORT"""

import asyncio
import struct
import subprocess
import sys
from contextlib import contextmanager

from tests.support import ROOT

PASSWORD = "the controller's password"


@contextmanager
def serving(kind, port):
    line = [sys.executable, "-m", __name__, kind, str(port)]
    with subprocess.Popen(line, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout.readline() == b"ready\n"
            yield server
        finally:
            server.kill()


async def modbus(port):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    watts = struct.unpack(">2H", struct.pack(">f", 1_450_000))[::-1]
    registers = SimData(100, values=[*watts, 2**16 - 125, 0x8000, 9999], datatype=DataType.REGISTERS)
    await ModbusTcpServer(SimDevice(3, [registers]), address=("127.0.0.1", port)).serve_forever(
        background=True
    )


async def opcua(port):
    from asyncua import Server, ua
    from asyncua.crypto.permission_rules import User, UserRole

    class Users:
        def get_user(self, _server, username=None, password=None, certificate=None):
            return User(UserRole.User) if (username, password) == ("reader", PASSWORD) else None

    await (server := Server(user_manager=Users())).init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    for name, value in {"Speed": 1650, "Power": 1450.0, "Text": "high", "NaN": float("nan")}.items():
        await server.nodes.objects.add_variable(f"ns=1;s={name}", f"1:{name}", value)
    await server.start()


async def main(kind, port):
    await {"modbus": modbus, "opcua": opcua}[kind](int(port))
    print("ready", flush=True)  # noqa: T201
    await asyncio.sleep(240)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
