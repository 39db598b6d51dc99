"""The retained messages from which Home Assistant's MQTT discovery makes a device of each camera."""

import json
import re
from typing import Any

from stillwatch.config import Config
from stillwatch_client.detect.detection import LABELS

# The last word of a state topic, and the entity's name and device class.
_CAMERA_SENSORS = {
    "motion": ("Motion", "motion"),
    "tamper": ("Tamper", "tamper"),
    "online": ("Online", "connectivity"),
    **{label: (label.capitalize(), "occupancy") for label in LABELS},
}


def discovery(config: Config, cameras: list[str]) -> dict[str, str]:
    """Payloads by topic."""
    base = config.mqtt.topic
    storage = {"name": "Storage", "device_class": "problem", "state_topic": f"{base}/storage"}
    armed = {"name": "Armed", "state_topic": f"{base}/armed", "command_topic": f"{base}/armed/set"}
    messages = [
        _entity(config, "binary_sensor", None, "storage", storage),
        _entity(config, "switch", None, "armed", armed),
    ]
    for camera in cameras:
        for word, (name, device_class) in _CAMERA_SENSORS.items():
            sensor = {"name": name, "device_class": device_class, "state_topic": f"{base}/cameras/{camera}/{word}"}
            messages.append(_entity(config, "binary_sensor", camera, word, sensor))
        image = {"name": "Last event", "content_type": "image/jpeg", "image_topic": thumbnail_topic(base, camera)}
        messages.append(_entity(config, "image", camera, "thumbnail", image))
    return dict(messages)


def thumbnail_topic(base: str, camera: str) -> str:
    return f"{base}/cameras/{camera}/thumbnail"


def _entity(config: Config, component: str, camera: str | None, word: str, fields: dict[str, Any]) -> tuple[str, str]:
    node = re.sub(r"[^a-zA-Z0-9_-]", "_", config.mqtt.topic)  # all that a discovery topic may hold
    device = {
        "identifiers": [f"{node}_camera_{camera}" if camera else node],
        "name": camera or "Stillwatch",
        "manufacturer": "Stillwatch",
    }
    if config.public_url:
        device["configuration_url"] = config.public_url
    name = f"{camera}_{word}" if camera else word
    payload = fields | {
        "unique_id": f"{node}_{name}",
        "availability_topic": f"{config.mqtt.topic}/status",
        "device": device,
        "origin": {"name": "Stillwatch"},
    }
    return f"{config.mqtt.discovery_prefix}/{component}/{node}/{name}/config", json.dumps(payload)
