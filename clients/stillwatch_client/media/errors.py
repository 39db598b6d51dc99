"""What goes wrong with video files."""

from stillwatch_codec.errors import StillwatchError


class VideoFileError(StillwatchError):
    """A video file cannot be read or written."""
