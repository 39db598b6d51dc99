"""Video and pictures in the formats of other programs."""

from stillwatch_client.media.errors import VideoFileError
from stillwatch_client.media.reader import VideoReader
from stillwatch_client.media.writer import VideoWriter

__all__ = ["VideoFileError", "VideoReader", "VideoWriter"]
