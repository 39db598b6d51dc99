"""Our coder for `lossless` and `bounded`. A large picture is cut into bands that share nothing, one to a thread."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

from stillwatch_codec.bitstream.fields import FieldReader, section
from stillwatch_codec.coder import CELL, Bounds, Mapper
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.stationary.band import BandDecoder, BandEncoder
from stillwatch_codec.stationary.planes import new_picture

Band = TypeVar("Band", BandEncoder, BandDecoder)

_BAND_PIXELS = 1 << 20
_BAND_ALIGNMENT = 16


def _band_rows(format: Format) -> list[range]:
    """One band for up to a megapixel, and otherwise an even number. The last may reach past the picture."""
    count = -(-format.width * format.height // _BAND_PIXELS)
    count += count % 2 if count > 1 else 0
    height = -(-format.height // (count * _BAND_ALIGNMENT)) * _BAND_ALIGNMENT
    return [range(top, top + height) for top in range(0, format.height, height)]


class _Banded(Generic[Band]):
    def __init__(self, format: Format, mapper: Mapper, kind: type[Band]) -> None:
        self._rows = _band_rows(format)
        self._downs = [0, format.chroma.shifts[0], format.chroma.shifts[0]]
        pictures = [new_picture(*shape) for shape in format.plane_shapes]
        self.planes = tuple(
            p[:rows, :columns] for p, (rows, columns) in zip(pictures, format.plane_shapes, strict=True)
        )
        self._bands: list[Band] = [kind(format, self._part(index, pictures)) for index in range(len(self._rows))]
        self._map = mapper

    def _part(self, index: int, planes: Sequence[Plane]) -> list[Plane]:
        rows = self._rows[index]
        return [plane[rows.start >> down : rows.stop >> down] for plane, down in zip(planes, self._downs, strict=False)]

    def _cells(self, index: int, moving: Plane) -> Plane:
        return moving[self._rows[index].start // CELL : self._rows[index].stop // CELL]


class ModelledEncoder(_Banded[BandEncoder]):
    def __init__(self, format: Format, mapper: Mapper) -> None:
        super().__init__(format, mapper, BandEncoder)

    def encode(self, frame: Frame, moving: Plane, bounds: Bounds) -> bytes:
        if len(self._bands) == 1:
            return self._bands[0].encode(frame.planes, moving, bounds)

        def encode_band(index: int) -> bytes:
            return self._bands[index].encode(self._part(index, frame.planes), self._cells(index, moving), bounds)

        *payloads, last = self._map(encode_band, range(len(self._bands)))
        return b"".join([*map(section, payloads), last]) if last or any(payloads) else b""


class ModelledDecoder(_Banded[BandDecoder]):
    def __init__(self, format: Format, mapper: Mapper) -> None:
        super().__init__(format, mapper, BandDecoder)

    def decode(self, payload: bytes, moving: Plane, bounds: Bounds) -> None:
        if len(self._bands) == 1:
            self._bands[0].decode(payload, moving, bounds)
            return
        fields = FieldReader(payload, "picture")
        payloads = [*(fields.section() for _ in self._bands[1:]), fields.rest()]

        def decode_band(index: int) -> None:
            if payloads[index]:
                self._bands[index].decode(payloads[index], self._cells(index, moving), bounds)

        list(self._map(decode_band, range(len(self._bands))))

    def state(self) -> list[NDArray[Any]]:
        return [array for band in self._bands for array in band.state()]

    def restored(self) -> None:
        for band in self._bands:
            band.restored()
