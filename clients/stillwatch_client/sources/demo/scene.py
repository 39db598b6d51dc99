"""Puts the street, its actors, a clock and sensor noise together. Only what moves is drawn anew."""

import time

import cv2
import numpy as np

from stillwatch_client.sources.demo.actors import CAST, REACH
from stillwatch_client.sources.demo.canvas import HEIGHT, WIDTH, Image, Painter, Point
from stillwatch_client.sources.demo.street import draw_street
from stillwatch_codec.frame import Chroma, Format, Frame, Plane

_BT601 = 6
_NOISE_SIGMA = 0.8


class DemoScene:
    """The same moment always gives the same picture. Width and height must be even."""

    def __init__(self, width: int = 768, height: int = 432) -> None:
        self.format = Format(width, height, Chroma.YUV420, matrix=_BT601)
        self._scale = (width / WIDTH, height / HEIGHT)
        self._street = draw_street(width, height)
        self._street_planes = _planes(self._street)
        # Each frame takes its noise from another place in this. Adding wraps round, and limited range leaves room.
        noise = np.random.default_rng(0).standard_normal(2 * width * height, np.float32) * _NOISE_SIGMA
        self._noise = np.round(noise).astype(np.int8).view(np.uint8)

    def frame(self, seconds: float, clock_s: float | None = None) -> Frame:
        """The scene `seconds` after its start. The clock shows the Unix time `clock_s`, or else `seconds`."""
        planes = [plane.copy() for plane in self._street_planes]
        self._redraw(planes, (0, 0), (290, 40), seconds, seconds if clock_s is None else clock_s)
        for actor in CAST:
            if at := actor.position(seconds):
                reach = REACH * actor.size
                self._redraw(planes, (at[0] - reach, at[1] - reach), (at[0] + reach, at[1] + 12), seconds)
        time_us = round(seconds * 1e6)
        luma = planes[0].reshape(-1)
        start = int(np.random.default_rng(time_us).integers(luma.size))
        luma += self._noise[start : start + luma.size]
        return Frame(planes, self.format, time_us)

    def _redraw(
        self, planes: list[Plane], start: Point, end: Point, seconds: float, clock_s: float | None = None
    ) -> None:
        corners = np.clip(np.array([start, end]) * self._scale, 0, (self.format.width, self.format.height))
        (left, top), (right, bottom) = corners.astype(int) // 2 * 2
        if left == right or top == bottom:
            return
        canvas = Painter(self._street[top:bottom, left:right].copy(), self._scale, (-left, -top))
        if clock_s is not None:
            canvas.box(10, 9, 232, 25, 0x10141C, 0.5)
            canvas.text(time.strftime("%Y-%m-%d  %H:%M:%S", time.localtime(clock_s)), (18, 28), 14, 0xFFFFFF)
        for actor in CAST:
            at = actor.position(seconds)
            if at and start[0] - REACH * actor.size < at[0] < end[0] + REACH * actor.size and clock_s is None:
                facing = 1 if actor.speed > 0 else -1
                actor.draw(canvas.placed(at, actor.size, facing), facing * at[0] / actor.size)
        for plane, patch, step in zip(planes, _planes(canvas.image), (1, 2, 2), strict=True):
            plane[top // step : bottom // step, left // step : right // step] = patch


def _planes(image: Image) -> list[Plane]:
    height, width = image.shape[:2]
    samples = np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2YUV_I420), np.uint8).reshape(-1)
    u, v = samples[height * width :].reshape(2, height // 2, width // 2)
    return [samples[: height * width].reshape(height, width), u, v]
