"""What moves in the demo scene, and when. Each is drawn facing right, with its feet or wheels at the origin."""

from collections.abc import Callable
from functools import partial
from math import cos, sin
from typing import NamedTuple

from stillwatch_client.sources.demo.canvas import WIDTH, Painter, Point

LOOP_S = 80
REACH = 112  # no actor reaches further from its origin, sideways or up
_SHADE = 0x141826


class Actor(NamedTuple):
    draw: Callable[[Painter, float], None]  # given the distance that it has covered
    enters_s: float
    speed: float  # units a second; negative goes left
    ground: float
    size: float

    def position(self, seconds: float) -> Point | None:
        margin = REACH * self.size
        distance = (seconds % LOOP_S - self.enters_s) * abs(self.speed)
        if not 0 <= distance <= WIDTH + 2 * margin:
            return None
        return distance - margin if self.speed > 0 else WIDTH + margin - distance, self.ground


def _person(canvas: Painter, distance: float, *, coat: int, trousers: int, skin: int, hair: int) -> None:
    phase = distance / 10.5
    canvas.oval((7, 0), 19, 3, _SHADE, 0.28)
    body = canvas.placed((0, -abs(cos(phase)) * 1.5))
    _arm(body, sin(phase), coat - 0x181818, skin)
    for step, colour in ((phase + 3.14, trousers - 0x101010), (phase, trousers)):
        thigh = 0.45 * sin(step)
        shin = thigh - 0.55 * max(0.0, cos(step))
        knee = (17 * sin(thigh), -35 + 17 * cos(thigh))
        foot = (knee[0] + 17 * sin(shin), knee[1] + 17 * cos(shin))
        body.stroke([(0, -35), knee, foot], 5.5, colour)
        body.stroke([foot, (foot[0] + 5, foot[1] + 0.5)], 3, 0x22252B)
    body.stroke([(1, -54), (0, -37)], 13, coat)
    body.oval((1.5, -68.5), 6, 6, hair)
    body.oval((3.2, -66.3), 4.4, 5, skin)
    _arm(body, -sin(phase), coat - 0x0C0C0C, skin)


def _arm(canvas: Painter, swing: float, sleeve: int, skin: int) -> None:
    hand = (1 + 11 * swing + 3, -35 - 3 * max(0.0, swing))
    canvas.stroke([(1, -56), (1 + 5 * swing, -45), hand], 4, sleeve)
    canvas.oval(hand, 2, 2.2, skin)


def _car(canvas: Painter, distance: float, *, paint: int) -> None:
    canvas.oval((5, -1), 100, 7, _SHADE, 0.45)
    roof = [(-72, -42), (-52, -64), (-38, -68), (8, -68), (20, -64), (46, -43)]
    canvas.polygon([(-88, -13), (-91, -24), (-87, -39), *roof, (80, -37), (90, -29), (91, -13)], paint)
    canvas.polygon([(-62, -44), (-47, -61), (-19, -63), (-19, -44)], 0x2B3D52)
    canvas.polygon([(-14, -44), (-14, -63), (13, -62), (36, -44)], 0x2B3D52)
    canvas.polygon([(-4, -44), (4, -62), (12, -62), (5, -44)], 0xFFFFFF, 0.2)
    canvas.box(-89, -38, 168, 2, 0xFFFFFF, 0.25)
    _running_gear(canvas, distance)


def _van(canvas: Painter, distance: float) -> None:
    canvas.oval((5, -1), 102, 7, _SHADE, 0.45)
    outline = [(-91, -13), (-92, -88), (-87, -93), (38, -93), (48, -88), (68, -54), (88, -45), (92, -13)]
    canvas.polygon(outline, 0xF1F0EA)
    canvas.polygon([(22, -56), (22, -84), (43, -84), (59, -56)], 0x2B3D52)
    canvas.box(-92, -50, 106, 9, 0xE8902E)
    canvas.box(-52, -81, 28, 23, 0xC79556)
    canvas.box(-40, -81, 4, 10, 0xF1E3C4)
    canvas.box(15, -88, 0.5, 72, _SHADE, 0.3)
    _running_gear(canvas, distance)


def _running_gear(canvas: Painter, distance: float) -> None:
    canvas.box(-90, -21, 181, 8, _SHADE, 0.35)
    canvas.box(80, -35, 9, 6, 0xFFF3C4)
    canvas.box(-91, -36, 5, 8, 0xD9372B)
    for x in (-54, 56):
        canvas.oval((x, -15), 16, 16, 0x1B1D22)
        canvas.oval((x, -15), 9, 9, 0xB9BEC6)
        for spoke in range(5):
            angle = distance / 16 + spoke * 1.2566
            canvas.oval((x + 5.5 * cos(angle), -15 + 5.5 * sin(angle)), 1.3, 1.3, 0x50555E)


# From the back to the front. They come in three groups, with quiet spells between.
CAST = (
    Actor(partial(_person, coat=0x3D6FB0, trousers=0x4A4238, skin=0x9A6544, hair=0x1E1A19), 29, -86, 376, 1.0),
    Actor(partial(_person, coat=0xF0B93A, trousers=0x2F3F5C, skin=0xEDBE9C, hair=0x6A3B22), 0.6, 84, 388, 1.08),
    Actor(partial(_person, coat=0xC9463D, trousers=0x30343D, skin=0xD9A57E, hair=0x2A211D), 30.5, 92, 393, 1.1),
    Actor(partial(_person, coat=0x4E9A78, trousers=0x373B4A, skin=0xF0C8A8, hair=0xC9A45C), 57, -88, 386, 1.05),
    Actor(_van, 33, -210, 462, 1.15),
    Actor(partial(_car, paint=0xC8372D), 4.5, 250, 526, 1.3),
    Actor(partial(_car, paint=0x2E7FA6), 61, 270, 526, 1.3),
)
