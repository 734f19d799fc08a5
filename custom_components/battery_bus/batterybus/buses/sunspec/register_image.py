"""A copy of a Modbus device's holding registers."""

from .sunspec_chain import REGISTER_COUNT


class RegisterImage:
    """Holds all 65,536 registers as big-endian bytes. A register that was never stored is zero."""

    def __init__(self) -> None:
        self._bytes = bytearray(2 * REGISTER_COUNT)

    def store(self, address: int, data: bytes) -> None:
        """Store data from this address on. Raise ValueError if it does not fit into the address range."""
        start = 2 * address
        stop = start + len(data)
        if start < 0 or stop > len(self._bytes):
            raise ValueError(f"register {address} is out of range")
        self._bytes[start:stop] = data

    def between(self, start: int, stop: int) -> bytes:
        """Return the registers from the address `start` up to, but not including, the address `stop`."""
        return bytes(self._bytes[2 * start : 2 * stop])

    def value_at(self, address: int) -> int:
        """Return one register as an unsigned number."""
        return int.from_bytes(self.between(address, address + 1))
