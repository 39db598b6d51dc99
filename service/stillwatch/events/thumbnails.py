"""Events' thumbnails, which are files so that a million events cost Redis little."""

from pathlib import Path

from stillwatch_client.media.images import THUMBNAIL_WIDTH, encode_image, write_whole
from stillwatch_codec.frame import Frame


def thumbnail_path(data: Path, event_id: str) -> Path:
    return data / "thumbnails" / event_id[:2] / f"{event_id}.jpg"


def write_thumbnail(data: Path, event_id: str, picture: Frame) -> None:
    write_whole(thumbnail_path(data, event_id), encode_image(picture, "jpeg", THUMBNAIL_WIDTH))
