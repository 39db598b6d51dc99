"""Release 1's packets and checkpoints decode to the same samples: every coder, in slices, and in each chroma format."""

import hashlib
import json
import lzma
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from pathlib import Path

import pytest

from stillwatch_codec import Decoder

FOLDER = Path(__file__).parents[1] / "golden" / "chains-1"
CODERS = "lossless bounded positional tree hex-dct hex-wavelet square-dct square-wavelet regions"
FORMATS = ["1920x1080-yuv420", "37x21-grey", "37x21-yuv420", "37x21-yuv422", "37x21-yuv444"]
SLICED_FORMATS = ["1280x720-yuv420", "1600x900-yuv444", "1921x1081-yuv422", "2688x1520-grey", "3840x2160-yuv420"]
CHAINS = [
    *(f"{coder}-{format}" for coder in CODERS.split() for format in FORMATS),
    *(f"{coder}-{format}" for coder in ("lossless", "tree") for format in SLICED_FORMATS),
    "tree-5120x3840-grey",  # past the most slices that a picture may have
]


def sections(name):
    data = lzma.decompress((FOLDER / f"{name}.xz").read_bytes())
    while data:
        end = 4 + int.from_bytes(data[:4], "little")
        yield data[4:end]
        data = data[end:]


def decoded(decoder, packet):
    frame, header = decoder.decode(packet), decoder.header
    digest = hashlib.sha256(b"".join(plane.tobytes() for plane in frame.planes)).hexdigest()
    bounds = header.bounds and list(header.bounds)
    return {"time_us": frame.time_us, "mode": header.mode, "bounds": bounds, "sha256": digest}


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_decodes_from_its_key_frame_and_from_its_checkpoint(name):
    notes, checkpoint, *packets = sections(name)
    expected, decoder = json.loads(notes), Decoder()
    assert [decoded(decoder, packet) for packet in packets] == expected["frames"]
    assert list(astuple(decoder.picture.format))[:5] == expected["format"]

    after = expected["checkpoint_after"]
    with ThreadPoolExecutor(2) as pool:
        restored = Decoder.restore(checkpoint, mapper=pool.map)
        assert [decoded(restored, packet) for packet in packets[after:]] == expected["frames"][after:]
