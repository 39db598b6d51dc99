"""The encoder and the decoder, for any of the two block shapes with any of the two residuals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stillwatch_codec.coder import Mapper
from stillwatch_codec.entropy.binary import finish_encoding, start_decoding, start_encoding
from stillwatch_codec.errors import DecodeError
from stillwatch_codec.frame import Format, Frame, Plane
from stillwatch_codec.lean.paper.dct_coder import DctCoder
from stillwatch_codec.lean.paper.lattice import create_lattice
from stillwatch_codec.lean.paper.layout import PredictingDecoder, PredictingEncoder
from stillwatch_codec.lean.paper.overlap import Compensator
from stillwatch_codec.lean.paper.residual import LAMBDA_FACTORS
from stillwatch_codec.lean.paper.search import VectorSearch
from stillwatch_codec.lean.paper.vectors import MAX_VECTOR, code_field, create_field
from stillwatch_codec.lean.paper.wavelet_coder import WaveletCoder

RESIDUAL_CODERS = {"dct": DctCoder, "wavelet": WaveletCoder}
_LAMBDA = 0.1  # in squared steps: the paper's λ = 100 is right for one step only


class PaperEncoder(PredictingEncoder):
    def __init__(self, format: Format, mapper: Mapper, blocks: str, residual: str) -> None:
        super().__init__(format, RESIDUAL_CODERS[residual](format))
        self._lattice = create_lattice(blocks, format)
        self._field = create_field(self._lattice)
        self._search = VectorSearch(self._lattice, self._field)
        self._compensator = Compensator(self._lattice, format)
        self._space = np.empty(16 * self._lattice.layers.size + 64, np.uint8)
        self._started = False

    def _predict(self, frame: Frame, cells: Plane, step: float, max_bytes: int) -> bytes:
        field, started, self._started = self._field, self._started, True
        for factor in LAMBDA_FACTORS if started and cells.any() else ():
            self._search.run(frame.planes[0], self.planes[0], cells, factor * _LAMBDA * step**2)
            if not field.vectors.any():
                break
            trial = field._replace(moved_before=field.moved_before.copy(), contexts=field.contexts.copy())
            coder = start_encoding(self._space)
            code_field(coder, self._lattice, trial)
            data = finish_encoding(coder) or b"\0"  # an empty section would say that nothing moved
            if len(data) <= max_bytes:
                field.moved_before[:], field.contexts[:] = trial.moved_before, trial.contexts
                self._search.learn()
                self._compensator.move(self.planes, field.vectors)
                return data
        return b""


class PaperDecoder(PredictingDecoder):
    def __init__(self, format: Format, mapper: Mapper, blocks: str, residual: str) -> None:
        super().__init__(format, RESIDUAL_CODERS[residual](format))
        self._lattice = create_lattice(blocks, format)
        self._field = create_field(self._lattice)
        self._compensator = Compensator(self._lattice, format)

    def state(self) -> list[NDArray[Any]]:
        return [*super().state(), self._field.moved_before, self._field.contexts]

    def restored(self) -> None:
        super().restored()
        if self._field.moved_before.max() > 1:
            raise DecodeError("the checkpoint's block map is not all 0 or 1")

    def _predict(self, data: bytes) -> None:
        if not code_field(start_decoding(data), self._lattice, self._field):
            raise DecodeError(f"a motion vector is longer than {MAX_VECTOR}")
        self._compensator.move(self.planes, self._field.vectors)
