"""Cameras' names, which appear in addresses, file names, Redis keys and MQTT topics."""

import re

from stillwatch_codec.errors import SettingsError

CAMERA_NAME = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"


def check_camera_name(name: str) -> str:
    if not re.fullmatch(CAMERA_NAME, name):
        raise SettingsError(
            f"{name!r} cannot name a camera: use 1 to 64 ASCII letters, digits, - and _, but neither of those two first"
        )
    return name
