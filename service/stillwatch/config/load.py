"""Builds a Config from the file, then the environment, then the flags, each overriding the one before."""

import argparse
import difflib
import os
import re
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from stillwatch.config import values
from stillwatch.config.codec import CODEC_OPTIONS, overlay
from stillwatch.config.schema import CameraSource, Config, Option
from stillwatch_client.common.names import check_camera_name
from stillwatch_client.common.textfile import read_text
from stillwatch_codec.errors import SettingsError
from stillwatch_codec.settings import Settings

Key: TypeAlias = tuple[str, ...]

_PREFIX = "STILLWATCH_"
_OTHER_VARIABLES = ("STILLWATCH_CONFIG", "STILLWATCH_TOKEN", "STILLWATCH_CAMERA_PASSWORD")


class ConfigError(SettingsError):
    pass


class Given(NamedTuple):
    key: Key
    value: object
    label: str  # how the user wrote the key, and where


def options(section: type = Config, prefix: Key = ()) -> dict[Key, Option]:
    """Every key but those of `[cameras.NAME]`."""
    if section is Settings:
        return {(*prefix, name): option for name, option in CODEC_OPTIONS.items()}
    found = {}
    for field in fields(section):
        if "option" in field.metadata:
            found[(*prefix, field.name)] = field.metadata["option"]
        elif is_dataclass(field.default_factory) and isinstance(field.default_factory, type):
            found |= options(field.default_factory, prefix if section is CameraSource else (*prefix, field.name))
    return found


def add_flags(parser: argparse.ArgumentParser, only: Iterable[str] | None = None) -> None:
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML file; flags override it")
    for key, option in options().items():
        if not option.secret and key[0] != "codec" and (only is None or key[0] in only):
            default = "" if option.default in (None, "", ()) else f" (default: {option.default})"
            help = (option.help + default).replace("%", "%%")
            if option.default is False:
                parser.add_argument(_flag(key), dest=".".join(key), action=argparse.BooleanOptionalAction, help=help)
            else:
                parser.add_argument(_flag(key), dest=".".join(key), metavar=key[-1].upper(), help=help)


def load_config(args: argparse.Namespace | None = None, environment: Mapping[str, str] = os.environ) -> Config:
    flags = vars(args) if args else {}
    file = flags.get("config") or environment.get("STILLWATCH_CONFIG")
    document = _read_toml(Path(file)) if file else {}
    cameras = document.pop("cameras", {})
    known = options()
    from_file = _parsed(_entries(document, (), str(file)), known)
    if file:  # a relative path in the file means the same from any working folder
        from_file |= {key: Path(file).parent / value for key, value in from_file.items() if isinstance(value, Path)}
    from_environment = _parsed(_variables(environment, known), known)
    given = [Given(key, flags[name], _flag(key)) for key in known if flags.get(name := ".".join(key)) is not None]
    chosen = from_file | from_environment | _parsed(given, known)
    codec = overlay(
        _settings(from_file, ("codec",), f"{file}: codec"), _settings(from_environment, ("codec",), "codec")
    )
    config: Config = _build(Config, chosen, (), codec=codec, cameras=_cameras(cameras, Path(file or "")))
    return config


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        escapes = re.search("hex value|Unescaped", str(error))
        hint = "; put a path with backslashes in 'single quotes'" if escapes else ""
        hint += "; it holds a no-break space, which looks like a plain one" if "\xa0" in text else ""
        raise ConfigError(f"{path} is not valid TOML: {error}{hint}") from None


def _entries(table: dict[str, Any], prefix: Key, where: str, shown: Key = ()) -> Iterator[Given]:
    for name, value in table.items():
        if isinstance(value, dict) and value:
            yield from _entries(value, (*prefix, name), where, shown)
        else:
            yield Given((*prefix, name), value, f"{where}: {'.'.join((*shown, *prefix, name))}")


def _variables(environment: Mapping[str, str], known: Iterable[Key]) -> Iterator[Given]:
    keys = {_PREFIX + "_".join(key).upper(): key for key in known}
    for name, value in environment.items():
        if name in keys and value.strip():
            yield Given(keys[name], value, name)
        elif name.startswith(_PREFIX) and name not in keys and name not in _OTHER_VARIABLES:
            # Not an error: Kubernetes and Docker add variables that are named after a service.
            warnings.warn(f"{name} is not a setting; the nearest is {_nearest(name, keys)}", stacklevel=1)


def _parsed(entries: Iterable[Given], known: Mapping[Key, Option]) -> dict[Key, Any]:
    parsed = {}
    for key, value, label in entries:
        if key in known:
            parsed[key] = _parse(known[key], value, label)
        elif not any(other[: len(key)] == key for other in known):
            names = [".".join(other) for other in known] + ["cameras.NAME.source"] * (("port",) in known)
            misplaced = [name for name in names if name.rpartition(".")[2] == key[-1]]
            raise ConfigError(f"{label} is not a setting; the nearest is {_nearest('.'.join(key), misplaced or names)}")
        elif value != {}:
            raise ConfigError(f"{label} must be a table: write [{'.'.join(key)}] on a line above its keys")
    return parsed


def _parse(option: Option, value: object, label: str) -> Any:
    try:
        return option.parse(value)
    except ValueError as error:
        if not str(error).startswith("must"):
            raise ConfigError(f"{label}: {error}") from None
        private = option.secret or "@" in str(value)
        raise ConfigError(f"{label} {error}" + ("" if private else f", not {value!r}")) from None


def _build(section: type, chosen: Mapping[Key, Any], prefix: Key, **ready: object) -> Any:
    for field in fields(section):
        key = (*prefix, field.name)
        if key in chosen:
            ready[field.name] = chosen[key]
        elif field.name not in ready and field.default is MISSING and isinstance(field.default_factory, type):
            ready[field.name] = _build(field.default_factory, chosen, key)
    return section(**ready)


def _settings(chosen: Mapping[Key, Any], prefix: Key, label: str) -> Settings:
    try:
        settings: Settings = _build(Settings, chosen, prefix)
    except SettingsError as error:
        raise ConfigError(f"{label}: {error}") from None
    return settings


def _cameras(tables: object, file: Path) -> dict[str, CameraSource]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ConfigError(f"{file}: each camera is a table of its own, such as [cameras.gate]")
    cameras = {}
    for name, table in tables.items():
        label = f"{file}: cameras.{check_camera_name(name)}"
        chosen = _parsed(_entries(table, (), str(file), ("cameras", name)), options(CameraSource))
        if not (source := chosen.get(("source",))):
            raise ConfigError(f"{label}.source is missing")
        if "://" not in source and os.path.isfile(beside := file.parent / values.path(source)):  # noqa: PTH113
            chosen[("source",)] = str(beside)
        cameras[name] = _build(CameraSource, chosen, (), codec=_settings(chosen, (), label))
    return cameras


def _flag(key: Key) -> str:
    return "--" + "-".join(key).replace("_", "-")


def _nearest(name: str, names: Iterable[str]) -> str:
    return difflib.get_close_matches(name, list(names), n=1, cutoff=0)[0]
