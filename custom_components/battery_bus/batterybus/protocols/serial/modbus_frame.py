"""The Modbus RTU frames that pass on a battery's RS-485 port."""

from typing import Final

CRC_SIZE: Final = 2


def with_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(CRC_SIZE, "little")


def is_sound(frame: bytes) -> bool:
    return len(frame) > CRC_SIZE and with_crc(frame[:-CRC_SIZE]) == frame
