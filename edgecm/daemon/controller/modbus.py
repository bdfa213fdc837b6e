"""Reading registers over Modbus TCP."""

import struct
from collections.abc import Sequence

from pymodbus.client import ModbusTcpClient

from edgecm.daemon.controller.settings import STRUCT_CODES, ModbusServer, Register

_EXCEPTIONS = {
    1: "the device has no such table",
    2: "the device has no such address; register 40001 or 30001 of a manual is address 0",
    10: "the gateway has no path to this unit",
    11: "the gateway's device does not answer; check `unit`",
}


class ModbusClient:
    def __init__(self, server: ModbusServer) -> None:
        self._server = server
        self._client = ModbusTcpClient(server.host, port=server.port, timeout=server.timeout, retries=0)

    def read(self) -> dict[str, float | str]:
        """Each value as the device has it, or why it has none. Raises if the connection fails."""
        if not self._client.connect():  # type: ignore[no-untyped-call]
            raise ConnectionError("no connection can be made")
        return {name: self._read(register) for name, register in self._server.values.items()}

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _read(self, register: Register) -> float | str:
        client, count = self._client, struct.calcsize(f">{STRUCT_CODES[register.type]}") // 2
        read = client.read_holding_registers if register.table == "holding" else client.read_input_registers
        answer = read(register.address, count=count, device_id=self._server.unit)
        if answer.isError():
            return _EXCEPTIONS.get(answer.exception_code, f"Modbus exception {answer.exception_code}")
        if len(answer.registers) != count:
            return f"{len(answer.registers)} registers came, and not {count}"
        return decoded(answer.registers, register)


def decoded(words: Sequence[int], register: Register) -> float | str:
    """Devices mark a missing value with the end of an integer's range."""
    ordered = words[::-1] if register.word_order == "little" else words
    data = b"".join(word.to_bytes(2, register.byte_order) for word in ordered)
    (value,) = struct.unpack(f">{STRUCT_CODES[register.type]}", data)
    half = 2 ** (8 * len(data) - 1)
    marks = {"i": (-half, half - 1), "u": (2 * half - 1,), "f": ()}[register.type[0]]
    return f"it is {value}, which marks a missing value" if value in marks else float(value)
