"""Writes a frame's time into its picture."""

from datetime import datetime, tzinfo

import cv2

from stillwatch_client.common.times import SECOND_US
from stillwatch_codec.frame import Frame

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_WIDEST = "0000-00-00 00:00:00+00:00"


def with_time(frame: Frame, zone: tzinfo) -> Frame:
    """A copy, with white on black in the top left corner."""
    text = datetime.fromtimestamp((frame.time_us or 0) // SECOND_US, zone).isoformat(" ")
    luma, *colours = (plane.copy() for plane in frame.planes)
    rows, columns = luma.shape
    scale = min(max(rows / 900, 0.4), 0.9 * columns / cv2.getTextSize(_WIDEST, _FONT, 1, 1)[0][0])
    thickness = max(1, round(1.6 * scale))
    (width, height), _ = cv2.getTextSize(_WIDEST, _FONT, scale, thickness)
    margin = height // 2
    bottom, right = height + 2 * margin, width + 2 * margin
    luma[:bottom, :right] = 16
    for plane in colours:
        plane[: -(-bottom * plane.shape[0] // rows), : -(-right * plane.shape[1] // columns)] = 128
    cv2.putText(luma, text, (margin, margin + height), _FONT, scale, (235,), thickness, cv2.LINE_AA)
    return Frame((luma, *colours), frame.format, frame.time_us)
