"""Bytes, variable-length integers and sections, as packets and checkpoints lay them out."""

from stillwatch_codec.errors import DecodeError

_MAX_VARINT_BYTES = 10


def varint(value: int) -> bytes:
    if value <= 0x7F:
        return bytes([value])
    groups = bytearray()
    while value > 0x7F:
        groups.append(value & 0x7F | 0x80)
        value >>= 7
    groups.append(value)
    return bytes(groups)


def signed_varint(value: int) -> bytes:
    return varint(2 * value if value >= 0 else -2 * value - 1)


def section(data: bytes) -> bytes:
    return varint(len(data)) + data


class FieldReader:
    """Reads fields in order. `what` names the whole, for the error when it ends too soon."""

    def __init__(self, data: bytes, what: str) -> None:
        self._data, self._what, self._position = data, what, 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._position

    def take(self, size: int) -> bytes:
        if not 0 <= size <= self.remaining:
            raise DecodeError(f"the {self._what} ends in the middle of a field")
        self._position += size
        return self._data[self._position - size : self._position]

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = 0
        for index in range(_MAX_VARINT_BYTES):
            group = self.byte()
            value |= (group & 0x7F) << 7 * index
            if group < 0x80:
                return value
        raise DecodeError(f"the {self._what} has a number longer than {_MAX_VARINT_BYTES} bytes")

    def signed_varint(self) -> int:
        value = self.varint()
        return ~(value >> 1) if value & 1 else value >> 1

    def section(self) -> bytes:
        return self.take(self.varint())

    def rest(self) -> bytes:
        return self.take(self.remaining)
