"""A drawn street, for trying Stillwatch without a camera."""

import itertools
from collections.abc import Iterator

from stillwatch_client.common.times import now_us
from stillwatch_client.sources.base import Source
from stillwatch_client.sources.demo.scene import DemoScene
from stillwatch_client.sources.pace import paced
from stillwatch_codec.frame import Frame

__all__ = ["DemoScene", "DemoSource"]

_FRAMES_PER_SECOND = 15


class DemoSource(Source):
    """Counts its bytes as a camera that sends raw frames would."""

    def __init__(self) -> None:
        super().__init__("the demo scene")

    def _read(self) -> Iterator[Frame]:
        scene = DemoScene()
        drawn = (scene.frame(index / _FRAMES_PER_SECOND, now_us() / 1e6) for index in itertools.count())
        for frame in paced(drawn, self._stopped):
            self.bytes_received += frame.format.samples
            yield frame
