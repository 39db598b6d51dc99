"""What stands still in the demo scene: a row of houses and shops in the late afternoon."""

import cv2
import numpy as np

from stillwatch_client.sources.demo.canvas import HEIGHT, WIDTH, Image, Painter, rgb

_GROUND = 352  # where the walls meet the pavement
_KERB = 404
_SHADE = 0x1C2238


def draw_street(width: int, height: int) -> Image:
    image = np.empty((2 * height, 2 * width, 3), np.uint8)
    canvas = Painter(image, (2 * width / WIDTH, 2 * height / HEIGHT))
    random = np.random.default_rng(7)
    _sky(canvas, random)
    _ground(canvas)
    _house(canvas, random, left=-20, width=200, top=128, wall=0xB9604A, door=0x23485A)
    _house(canvas, random, left=180, width=230, top=96, wall=0xEBD7B0, door=0x6B3A2E)
    _shop(canvas, left=180, width=230, name="BAKERY", paint=0x2F6B5E)
    _garden(canvas, random, left=410, width=170)
    _house(canvas, random, left=580, width=200, top=116, wall=0x7F9DB3, door=0xC8452F)
    _house(canvas, random, left=780, width=200, top=140, wall=0xE0A95E, door=0x33424F)
    _shop(canvas, left=780, width=200, name="BOOKS", paint=0x8A3542)
    _lamp(canvas, 150)
    _lamp(canvas, 742)
    return _weathered(np.asarray(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA), np.uint8), random)


def _sky(canvas: Painter, random: np.random.Generator) -> None:
    depth = np.linspace(0, 1, len(canvas.image))
    stops = np.array([rgb(0x5B9BD5), rgb(0xA9CFE8), rgb(0xFBE3C0)])
    column = np.stack([np.interp(depth, (0, 0.25, 0.5), channel) for channel in stops.T], axis=-1).astype(np.uint8)
    canvas.image[:] = cv2.resize(column[:, None], canvas.image.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    for x, y in ((470, 70), (690, 38), (890, 72), (110, 64)):
        for _ in range(12):
            canvas.oval((x + random.normal(0, 26), y + random.normal(0, 4)), 30, random.uniform(5, 11), 0xFFF8EE, 0.25)
    for x in range(400, 600, 28):
        canvas.box(x, random.uniform(170, 230), 30, 200, 0xA5B4CB, 0.8)


def _ground(canvas: Painter) -> None:
    canvas.box(0, _GROUND, WIDTH, _KERB - _GROUND, 0xC9BFB0)
    for y in (364, 381):
        canvas.stroke([(0, y), (WIDTH, y)], 0.7, 0xB2A89A)
    for x in range(0, WIDTH, 40):
        canvas.stroke([(x, _GROUND), (x + (x - WIDTH / 2) * 0.16, _KERB)], 0.7, 0xB2A89A)
    canvas.box(0, _GROUND, WIDTH, 7, _SHADE, 0.18)
    canvas.box(0, _KERB, WIDTH, HEIGHT - _KERB, 0x535862)
    canvas.box(0, _KERB - 3, WIDTH, 4, 0xE2DBCF)
    canvas.box(0, _KERB + 1, WIDTH, 6, 0x8D877F)
    canvas.stroke([(0, _KERB + 14), (WIDTH, _KERB + 14)], 1.6, 0xD2B04C)
    for x in range(-20, WIDTH, 130):
        canvas.box(x, 480, 66, 4, 0xE6E3DA, 0.9)
    canvas.oval((690, 514), 26, 7, 0x41454E)


def _house(
    canvas: Painter, random: np.random.Generator, left: float, width: float, top: float, wall: int, door: int
) -> None:
    right = left + width
    canvas.box(left + 36, top - 50, 18, 30, 0x8C5444)
    canvas.box(left + 33, top - 53, 24, 5, 0x5A4540)
    canvas.polygon([(left - 4, top), (left + 16, top - 34), (right - 16, top - 34), (right + 4, top)], 0x454B5C)
    canvas.box(left, top, width, _GROUND - top, wall)
    for y in np.arange(top + 8, _GROUND, 7):
        canvas.box(left, y, width, 0.3, _SHADE, 0.07)
    canvas.box(left, top, width, 11, _SHADE, 0.22)
    canvas.box(left - 4, top - 1, width + 8, 5, 0xF3ECDF)
    canvas.box(left, _GROUND - 12, width, 12, _SHADE, 0.25)
    canvas.box(right - 3, top + 4, 3, _GROUND - top - 4, _SHADE, 0.35)
    columns = [left + width * share for share in (0.2, 0.5, 0.8)]
    for y in np.linspace(top + 24, 212, 2):
        for x in columns:
            _window(canvas.placed((x, y)), lit=random.random() < 0.25)
    _window(canvas.placed((columns[0], 284)), lit=False)
    _window(canvas.placed((columns[2], 284)), lit=True)
    canvas.box(columns[1] - 20, 276, 40, 74, 0xF3ECDF)
    canvas.box(columns[1] - 16, 280, 32, 70, door)
    canvas.box(columns[1] - 10, 286, 20, 16, 0xF7DC9A)
    canvas.oval((columns[1] + 10, 320), 1.6, 1.6, 0xE9C465)
    canvas.box(columns[1] - 25, 349, 50, 6, 0xA39B90)


def _window(canvas: Painter, lit: bool) -> None:
    canvas.box(-16, -2, 32, 40, 0xF6F1E7)
    canvas.box(-13, 1, 26, 34, 0xF7D489 if lit else 0x38506B)
    canvas.polygon([(-13, 1), (9, 1), (-13, 28)], 0xFFFFFF, 0.16)
    canvas.stroke([(0, 1), (0, 35)], 1.2, 0xF6F1E7)
    canvas.stroke([(-13, 15), (13, 15)], 1.2, 0xF6F1E7)
    canvas.box(-18, 38, 37, 3, _SHADE, 0.3)


def _shop(canvas: Painter, left: float, width: float, name: str, paint: int) -> None:
    canvas.box(left + 6, 256, width - 15, _GROUND - 256, paint)
    canvas.text(name, (left + width / 2 - 6.5 * len(name), 272), 13, 0xF8EBC8)
    canvas.box(left + 16, 290, width - 84, 48, 0xF5D693)
    canvas.box(left + width - 56, 290, 36, 60, 0xE3BC74)
    for y in (316, 333):
        canvas.box(left + 16, y, width - 84, 2, 0x7A5232)
        for index, x in enumerate(np.arange(left + 27, left + width - 74, 17)):
            canvas.box(x - 5, y - 7 - index % 3, 11, 7 + index % 3, (0xB8742F, 0x9A5530, 0xCB9346)[(index + y) % 3])
    canvas.box(left + 6, 294, width - 15, 10, _SHADE, 0.25)
    stripe = (width - 8) / 15
    for index in range(15):
        x, colour = left + 2 + index * stripe, 0xF6EFE0 if index % 2 else paint + 0x181818
        canvas.box(x, 278, stripe, 15, colour)
        canvas.oval((x + stripe / 2, 293), stripe / 2, 4.5, colour)


def _garden(canvas: Painter, random: np.random.Generator, left: int, width: int) -> None:
    middle = left + width / 2
    canvas.box(left, 300, width, _GROUND - 300, 0x3C6540)
    canvas.polygon([(middle - 8, _GROUND), (middle - 4, 230), (middle + 4, 230), (middle + 8, _GROUND)], 0x5B4332)
    for layer, green in enumerate((0x2F5A3A, 0x3F7444, 0x5C9250, 0x8DB462)):
        for _ in range(60):
            angle, reach = random.uniform(0, 2 * np.pi), np.sqrt(random.random()) * (66 - 7 * layer)
            centre = (middle - 4 * layer + reach * np.cos(angle), 214 - 6 * layer + 0.85 * reach * np.sin(angle))
            canvas.oval(centre, 15 - 3 * layer, 12 - 2.5 * layer, green, 0.9)
        for _ in range(24):
            canvas.oval(
                (random.uniform(left, left + width), random.uniform(296, 330)), 12 - 2 * layer, 8 - layer, green
            )
    for x in range(left + 3, left + width, 10):
        canvas.polygon([(x, _GROUND), (x, 318), (x + 2.5, 313), (x + 5, 318), (x + 5, _GROUND)], 0xF1ECE2)
    canvas.box(left, 326, width, 2.5, 0xDDD6C8)
    canvas.box(left, 342, width, 2.5, 0xDDD6C8)


def _lamp(canvas: Painter, x: float) -> None:
    """It stands against the walls, so that everything that moves passes in front of it."""
    canvas.oval((x + 8, 361), 14, 2.5, _SHADE, 0.25)
    canvas.stroke([(x, 358), (x, 226)], 3, 0x252B33)
    canvas.box(x - 4, 338, 8, 23, 0x252B33)
    canvas.polygon([(x - 5, 226), (x - 9, 206), (x + 9, 206), (x + 5, 226)], 0xFFEDB8)
    canvas.polygon([(x - 12, 207), (x, 197), (x + 12, 207)], 0x252B33)


def _weathered(image: Image, random: np.random.Generator) -> Image:
    """Adds grain to the surfaces, and a lens's darker corners."""
    height, width = image.shape[:2]
    down, across = np.ogrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j]
    grain = cv2.GaussianBlur(random.standard_normal((height, width), np.float32), (0, 0), 0.8)
    light = 1.03 - 0.09 * (across**2 + down**2) + 0.05 * grain * np.clip(down + 0.8, 0, 1)
    return np.asarray(np.clip(image * light[..., None].astype(np.float32), 0, 255), np.uint8)
