"""Which classes code each method. They are imported on first use, since a process rarely needs more than one."""

import pkgutil
from typing import Any

from stillwatch_codec.bitstream.packet import Method
from stillwatch_codec.coder import Mapper
from stillwatch_codec.frame import Format
from stillwatch_codec.settings import Settings

# For each method: its encoder, its decoder, and what both take after the format and the mapper.
_CODERS: dict[Method, tuple[str, str, tuple[str, ...]]] = {
    Method.MODELLED: ("stationary.modelled:ModelledEncoder", "stationary.modelled:ModelledDecoder", ()),
    Method.POSITIONAL: ("stationary.positional:PositionalEncoder", "stationary.positional:PositionalDecoder", ()),
    Method.HEX_DCT: ("lean.paper.coder:PaperEncoder", "lean.paper.coder:PaperDecoder", ("hex", "dct")),
    Method.HEX_WAVELET: ("lean.paper.coder:PaperEncoder", "lean.paper.coder:PaperDecoder", ("hex", "wavelet")),
    Method.SQUARE_DCT: ("lean.paper.coder:PaperEncoder", "lean.paper.coder:PaperDecoder", ("square", "dct")),
    Method.SQUARE_WAVELET: ("lean.paper.coder:PaperEncoder", "lean.paper.coder:PaperDecoder", ("square", "wavelet")),
    Method.REGIONS: ("regions.encoder:RegionEncoder", "regions.decoder:RegionDecoder", ()),
    Method.TREE: ("lean.encoder:TreeEncoder", "lean.decoder:TreeDecoder", ()),
}


def method_for(settings: Settings) -> Method:
    if settings.chosen_mode == "regions":
        return Method.REGIONS
    if settings.chosen_mode != "lean":
        return Method.POSITIONAL if settings.entropy == "positional" else Method.MODELLED
    if settings.chosen_blocks == "tree":
        return Method.TREE
    return Method[f"{settings.chosen_blocks}_{settings.chosen_residual}".upper()]


def create_encoder(method: Method, format: Format, mapper: Mapper) -> Any:
    """A BoundedEncoder or a LossyEncoder, as the method's modes say."""
    encoder, _, arguments = _CODERS[method]
    return pkgutil.resolve_name(f"{__package__}.{encoder}")(format, mapper, *arguments)


def create_decoder(method: Method, format: Format, mapper: Mapper) -> Any:
    """A BoundedDecoder or a LossyDecoder, as the method's modes say."""
    _, decoder, arguments = _CODERS[method]
    return pkgutil.resolve_name(f"{__package__}.{decoder}")(format, mapper, *arguments)
