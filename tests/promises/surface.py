"""Describes what a program can rely on, as short facts about each command, route, metric and exported name.

A fact that starts with NEEDS is something that the caller must give.
"""

import dataclasses
import enum
import importlib
import inspect
import re
from itertools import chain

from prometheus_client.parser import text_string_to_metric_families

from tests.promises.outside import output_of

NEEDS = "needs "
PUBLIC_MODULES = ("stillwatch_codec", "stillwatch_client.api")
_PROTOCOLS = ("__init__", "__enter__", "__exit__")


def broken(old, new):
    """Each fact that has gone, and each that is newly needed."""
    for owner, facts in old.items():
        before, now = set(facts), set(new.get(owner, ()))
        if owner not in new:
            yield f"{owner} has gone"
            continue
        yield from (f"{owner}: lost `{fact}`" for fact in sorted(before - now) if not fact.startswith(NEEDS))
        for fact in sorted(now - before):
            parent = fact.removeprefix(NEEDS).rpartition(".")[0]  # what a new, optional field needs harms nobody
            if fact.startswith(NEEDS) and (not parent or parent in before):
                yield f"{owner}: now {fact}"


def commands(*words):
    help = output_of(*words, "--help", COLUMNS="100000")
    usage = help.splitlines()[0].removeprefix(" ".join(["usage: stillwatch", *words]))
    found = {" ".join(["stillwatch", *words]): list(_usage_facts(usage))}
    if usage.endswith(" ..."):
        for name in re.findall(r"^    ([a-z][a-z-]*)(?:  |$)", help, re.MULTILINE):
            found |= commands(*words, name)
    return found


def _usage_facts(usage):
    optional, required = r"\[(?:[^][]|\[[^][]*\])*\]", r"--\S+ \S+|[^\s.]\S*"
    position = 0
    for item in re.findall(f"{optional}|{required}", usage):
        for choice in (item[1:-1] if item.startswith("[") else item).split(" | "):
            name, _, value = choice.partition(" ")
            if not name.startswith("-"):
                name, value = f"argument {(position := position + 1)}", choice
            yield f"{name} with a value" if value else name
            yield from (f"{name} = {word}" for words in re.findall("{(.*?)}", value) for word in words.split(","))
            if "..." in value:
                yield f"{name} with several values"
            if not item.startswith("["):
                yield NEEDS + name


def routes(specification):
    found, models = {}, specification["components"]["schemas"]
    for path, operations in specification["paths"].items():
        for method, operation in operations.items():
            found[f"{method.upper()} {path}"] = sorted(set(_operation_facts(operation, models)))
    return found


def _operation_facts(operation, models):
    for parameter in operation.get("parameters", ()):
        name = f"{parameter['in']} {parameter['name']}"
        yield from _schema_facts(name, parameter["schema"], models, sent=True)
        if parameter.get("required"):
            yield NEEDS + name
    body = operation.get("requestBody", {})
    if body.get("required"):
        yield NEEDS + "body"
    for media, content in body.get("content", {}).items():
        yield f"body as {media}"
        yield from _schema_facts("body", content.get("schema", {}), models, sent=True)
    for status, reply in operation["responses"].items():
        if status[0] in "23":
            yield f"reply {status}"
            for media, content in reply.get("content", {}).items():
                yield f"reply {status} as {media}"
                yield from _schema_facts("reply", content.get("schema", {}), models, sent=False)


def _schema_facts(name, schema, models, sent):
    if "$ref" in schema:
        schema = models[schema["$ref"].rpartition("/")[2]]
    yield name
    if "type" in schema and (sent or schema["type"] != "null"):
        yield f"{name}: {schema['type']}"
    yield from (f"{name} = {value}" for value in schema.get("enum", ()))
    if sent:
        yield from (f"{NEEDS}{name}.{field}" for field in schema.get("required", ()))
    parts = [(name, part) for part in chain(schema.get("anyOf", ()), schema.get("oneOf", ()), schema.get("allOf", ()))]
    parts += [(f"{name}.{field}", part) for field, part in schema.get("properties", {}).items()]
    parts += [(f"{name}[]", schema[key]) for key in ("items", "additionalProperties") if type(schema.get(key)) is dict]
    parts += [(f"{name}[]", part) for part in schema.get("prefixItems", ())]
    for inner, part in parts:
        yield from _schema_facts(inner, part, models, sent)


def metrics(text):
    return {
        sample.name: [family.type, *(f"label {label}" for label in sample.labels)]
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def exports():
    found = {}
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            found |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    return found


def _describe(name, thing):
    if not inspect.isclass(thing):
        return {name: list(_signature_facts(thing)) if callable(thing) else []}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("stillwatch")]
    bases = (base for base in thing.__mro__[1:] if base not in ours or issubclass(base, Exception))
    found = {name: [f"is a {base.__name__}" for base in bases if issubclass(base, Exception | int)]}
    if issubclass(thing, enum.Enum):
        found[name] += [f"{member.name} = {member.value}" for member in thing]
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    found[name] += [f"has {field}" for field in chain(fields, getattr(thing, "model_fields", ()))]
    if hasattr(thing, "model_fields"):
        found[name] += [NEEDS + field for field, about in thing.model_fields.items() if about.is_required()]
    for member in sorted({member for base in ours for member in vars(base)} - {*fields, "model_config"}):
        if not member.startswith("_") or member in _PROTOCOLS:
            value = getattr(thing, member)
            found[name] += [f"has {member}", *([f"sets {member}"] if getattr(value, "fset", None) else [])]
            if inspect.isroutine(value):
                found[f"{name}.{member}"] = list(_signature_facts(value))
    return found


def _signature_facts(function):
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"takes {parameter.kind.description}"
            continue
        yield f"takes {name}" + (" only by position" if parameter.kind == parameter.POSITIONAL_ONLY else "")
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} at {position}"
        if parameter.default is parameter.empty:
            yield NEEDS + name
        elif isinstance(parameter.default, str | int | float | None):
            yield f"{name} = {parameter.default!r}"
