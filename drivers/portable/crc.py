"""The CRC-16 of Modbus, which starts at 0xFFFF, and of P1 telegrams, which starts at 0."""


def _of_nibble(crc: int) -> int:
    for _ in range(4):
        crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


_NIBBLES = tuple(_of_nibble(nibble) for nibble in range(16))


def crc16(data: bytes, crc: int) -> int:
    for byte in data:
        crc = crc >> 4 ^ _NIBBLES[(crc ^ byte) & 15]
        crc = crc >> 4 ^ _NIBBLES[(crc ^ byte >> 4) & 15]
    return crc
