"""Rain, snow, a moth, a shaking bracket and passing cloud, drawn over any frames.

    frames = Cloud(seed=3).over(frames, start_s=5)

The seed chooses how heavy and how fast each is. Sizes are in pixels of a picture 360 high, and grow with the picture.
What is drawn depends only on the seed and the time, so it is the same at any frame rate.
"""

import cv2
import numpy as np

from stillwatch_codec import Frame

_HEIGHT = 360


class Weather:
    def __init__(self, seed=0):
        self.seed = seed

    def over(self, frames, start_s=0.0):
        """The frames, which must have times, with this weather from `start_s` on. They are not changed."""
        for frame in frames:
            seconds = frame.time_us / 1e6 - start_s
            yield Frame(self.drawn(frame.planes, seconds), frame.format, frame.time_us) if seconds >= 0 else frame

    def drawn(self, planes, seconds):
        """Most weather is light that is added to the luma."""
        glow = np.zeros_like(planes[0])
        self.glow(glow, glow.shape[0] / _HEIGHT, seconds)
        return [cv2.add(planes[0], glow), *planes[1:]]

    def random(self, *keys):
        return np.random.default_rng([self.seed, *keys])


class Rain(Weather):
    """Slanting streaks, which are all new in each frame."""

    def glow(self, glow, scale, seconds):
        count, length, slant, level = self.random().uniform((20, 15, -0.3, 35), (90, 50, 0.3, 80))
        height, width = glow.shape
        for x, y, near in self.random(1, round(seconds * 1000)).random((round(count), 3)):
            top = np.array([x * width, y * height])
            bottom = top + np.array([slant, 1]) * length * scale * (0.6 + 0.6 * near)
            ends = [tuple(end.astype(int).tolist()) for end in (top, bottom)]
            cv2.line(glow, *ends, level * (0.6 + 0.6 * near), max(round(scale * (1 + near)), 1), cv2.LINE_AA)


class Snow(Weather):
    """Flakes near the lens, which drift in the wind and take 1.5 to 5 s to fall through the picture."""

    def glow(self, glow, scale, seconds):
        count, wind, slowest_s = self.random().uniform((10, -0.3, 3), (45, 0.3, 5))
        height, width = glow.shape
        for across, phase, far in self.random(1).random((round(count), 3)):
            fall, down = divmod(phase + seconds / (1.5 + (slowest_s - 1.5) * far), 1)
            x = (across + 0.37 * fall + wind * down + 0.02 * np.sin(2 * seconds + 9 * across)) % 1
            radius = scale * (5 - 3 * far)
            _spot(glow, x * width, down * height, radius, 1.3 * radius, 150 - 60 * far)


class Moth(Weather):
    """A bright blur that flutters across the picture in 0.4 to 1.5 s, every 4 s."""

    def glow(self, glow, scale, seconds):
        flight, since_s = divmod(seconds, 4)
        random = self.random(1, int(flight))
        lasts_s, size, level, flutter, phase = random.uniform((0.4, 6, 110, 3, 0), (1.5, 24, 190, 9, 6))
        if (along := since_s / lasts_s) < 1:
            ends = random.uniform((0, 0.1, 0.7, 0.1), (0.3, 0.9, 1, 0.9)).reshape(2, 2)
            start, end = random.permutation(ends) * glow.shape[::-1]
            x, y = start + along * (end - start) + (0, 45 * scale * np.sin(flutter * along + phase))
            wings = 1 + 0.3 * np.sin(70 * seconds)
            _spot(glow, x, y, 1.6 * size * scale, 0.7 * size * scale * wings, level)


class Shake(Weather):
    """The whole picture sways in gusts, by up to 2 to 5 pixels."""

    def shifted(self, plane, seconds, interpolation=cv2.INTER_LINEAR):
        """One plane, or with INTER_NEAREST a mask of the truth, as the camera sees it at this time."""
        reach, across, down, gusts = self.random().uniform((2, 6, 5, 0.7), (5, 14, 11, 1.5))
        x, y = np.sin(across * seconds) * np.sin(gusts * seconds), 0.7 * np.sin(down * seconds)
        pixels = reach * plane.shape[0] / _HEIGHT
        move = np.array([[1, 0, x * pixels], [0, 1, y * pixels]])
        return cv2.warpAffine(plane, move, plane.shape[::-1], flags=interpolation, borderMode=cv2.BORDER_REPLICATE)

    def drawn(self, planes, seconds):
        return [self.shifted(plane, seconds) for plane in planes]


class Cloud(Weather):
    """Soft shadows drift over the scene. They take the sun away, so sunlit things dim far more than shaded ones."""

    def shade(self, shape, seconds):
        """From 0 in full sun to 1 in full shadow. The sky is clear at first."""
        speed, heading, sharpness = self.random().uniform((0.08, 0, 1.5), (0.3, 2 * np.pi, 4))
        y, x = np.mgrid[0:1:36j, 0:1:64j]
        x, y = x - speed * seconds * np.cos(heading), y - speed * seconds * np.sin(heading)
        waves = self.random(1).uniform((-4, -4, 0), (4, 4, 2 * np.pi), (6, 3))
        field = sum(np.sin(across * x + down * y + phase) for across, down, phase in waves) / np.sqrt(3)
        shade = (0.5 + 0.5 * np.tanh(sharpness * field)) * min(seconds / 2, 1)
        return cv2.resize(shade.astype(np.float32), shape[::-1])

    def drawn(self, planes, seconds):
        # What is bright is taken to be in the sun.
        soft = cv2.GaussianBlur(planes[0], (0, 0), 1.5 * planes[0].shape[0] / _HEIGHT)
        middle = cv2.mean(soft)[0] + 1
        sunlit = cv2.LUT(soft, np.interp(range(256), (0.6 * middle, 1.2 * middle), (0.25, 1)).astype(np.float32))
        depth = np.float32(self.random(2).uniform(0.3, 0.5))
        gain = 1 - depth * self.shade(planes[0].shape, seconds) * sunlit
        colours = [128 + (plane - np.float32(128)) * cv2.resize(gain, plane.shape[::-1]) for plane in planes[1:]]
        return [cv2.convertScaleAbs(plane) for plane in (planes[0] * gain, *colours)]


class Sun(Weather):
    """The sun comes and goes within 1 to 7 s. Each surface takes its own share of the warm light, cast shadows with
    hard edges take none, and the camera's exposure makes up for a part of it."""

    def drawn(self, planes, seconds):
        period_s, ramp_s, strength, exposure, phase = self.random().uniform((12, 1, 0.4, 0, 0), (18, 7, 0.9, 0.6, 1))
        wave = abs((seconds / period_s + phase) % 1 - 0.5) - 0.25
        sun = np.float32(strength * np.clip(0.5 + wave * period_s / ramp_s, 0, 1))
        lit = self._lit(planes[0].shape)
        gain = (1 + sun * lit) / np.float32((1 + sun * lit.mean()) ** exposure * (1 + strength) ** (1 - exposure))
        gains, warmth = (cv2.resize(each, planes[-1].shape[::-1]) for each in (gain, sun * lit))
        tinted = zip(planes[1:], (-7, 4), strict=False)
        colours = [128 + (plane - np.float32(128)) * gains + tint * warmth for plane, tint in tinted]
        return [cv2.convertScaleAbs(plane) for plane in (planes[0] * gain, *colours)]

    def _lit(self, shape):
        lit, random = np.full(shape, 200, np.uint8), self.random(1)
        for size in (*[0.3] * 8, *[0.1] * 12, *[0.03] * 20):
            corners = (random.random(2) + size * random.uniform(-1, 1, (4, 2))) * shape[::-1]
            cv2.fillConvexPoly(lit, cv2.convexHull(corners.astype(np.int32)), int(random.choice([0, 0, 120, 255])))
        return cv2.blur(lit, (3, 3)) / np.float32(255)


WEATHER = {"rain": Rain, "snow": Snow, "moth": Moth, "shake": Shake, "cloud": Cloud}


def _spot(glow, x, y, across, down, level):
    left, top = max(int(x - 3 * across), 0), max(int(y - 3 * down), 0)
    window = glow[top : max(int(y + 3 * down) + 1, 0), left : max(int(x + 3 * across) + 1, 0)]
    rows, columns = np.ogrid[top : top + window.shape[0], left : left + window.shape[1]]
    light = level * np.exp(-(((columns - x) / across) ** 2) - ((rows - y) / down) ** 2)
    np.maximum(window, light.astype(np.uint8), out=window)
