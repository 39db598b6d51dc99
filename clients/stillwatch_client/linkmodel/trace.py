"""A link that changes over time, from a CSV file as people and spreadsheets write it."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from stillwatch_client.common.textfile import read_text
from stillwatch_client.common.units import parse_duration
from stillwatch_client.linkmodel.conditions import SETTINGS, Conditions, LinkError, Trace
from stillwatch_codec.errors import StillwatchError

_MOST_BYTES = 4 << 20
_MOST_TITLE_ROWS = 20
_COLUMNS = ("time", *SETTINGS)
_REMARKS = ("", "note", "notes", "comment", "comments", "remark", "remarks", "description")
_HEADING = re.compile(r"([a-z]*)[\s_(\[]*([^)\]]*)[)\]]?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,2}):(\d\d(?:\.\d+)?)")
_GROUPED = r"[1-9]\d{{0,2}}(\{}\d{{3}})+(?!\d)"


def read_trace(path: Path, start: Conditions) -> Trace:
    """Each row changes, from its time on, the settings that it has a value for. The others begin as in `start`."""
    text = read_text(path, _MOST_BYTES)
    line, trace, last_s = 0, [(0.0, start)], -1.0
    try:
        delimiter, heading_line = _find_heading(text)
        for line, cells in _rows(text, delimiter):
            if line == heading_line:
                columns = _columns(cells)
            elif line > heading_line:
                values = _values(columns, cells, decimal_comma=delimiter != ",")
                time_s, conditions = _seconds(values.pop("time", "")), trace[-1][1]
                if time_s <= last_s:
                    raise LinkError(f"the time, {time_s:g} s, is not after that of the row before")
                for name, value in values.items():
                    conditions = conditions.with_text(name, value)
                trace, last_s = trace if time_s else [], time_s
                trace.append((time_s, conditions))
    except (StillwatchError, csv.Error) as error:
        raise LinkError(f"{path}{f', line {line}' if line else ''}: {error}") from None
    if last_s < 0:
        raise LinkError(f"{path} has no rows below its heading")
    return trace


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [" ".join(cell.replace("\u200b", "").split()) for cell in row]
        if any(cells) and cells[0].partition(" ")[0] != "#":  # a comment, which a spreadsheet's #REF! is not
            yield reader.line_num, cells


def _find_heading(text: str) -> tuple[str, int]:
    head = "\n".join(text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS])
    for delimiter in ",;\t|":
        for line, cells in _rows(head, delimiter):
            names = {_name_and_unit(cell)[0] for cell in cells}
            if "time" in names and len(cells) > 1:
                return delimiter, line
    raise LinkError(f"no heading found: the first row must name time and some of {', '.join(SETTINGS)}")


def _name_and_unit(heading: str) -> tuple[str, str]:
    """`Delay (ms)` and `delay_ms` alike."""
    match = _HEADING.fullmatch(heading)
    return (match[1].lower(), match[2].replace("percent", "%").replace("pct", "%")) if match else (heading, "")


def _columns(headings: list[str]) -> list[tuple[str, str]]:
    columns = [_name_and_unit(heading) for heading in headings]
    for heading, (name, _) in zip(headings, columns, strict=True):
        if name not in _COLUMNS and heading.lower() not in _REMARKS:
            raise LinkError(f"{heading[:40]!r} is not a column: use {', '.join(_COLUMNS)} or note")
        if name in _COLUMNS and [other for other, _ in columns].count(name) > 1:
            raise LinkError(f"there are two columns named {name}")
    return columns


def _values(columns: list[tuple[str, str]], cells: list[str], decimal_comma: bool) -> dict[str, str]:
    if any(cells[len(columns) :]):
        raise LinkError("the row has more values than the heading has columns")
    values = {}
    for (name, unit), cell in zip(columns, cells, strict=False):
        if name in _COLUMNS and cell:
            number = _plain_number(cell, decimal_comma)
            values[name] = number + unit if number[-1].isdigit() and ":" not in number and name != "burst" else number
    return values


def _plain_number(cell: str, decimal_comma: bool) -> str:
    """Without group separators, and with a decimal point."""
    cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell)
    if not decimal_comma:
        return cell.replace(",", "") if re.match(_GROUPED.format(","), cell) else cell.replace(",", ".")
    if re.match(_GROUPED.format(".") + "[,.]", cell):
        cell = cell.replace(".", "")
    elif re.match(_GROUPED.format("."), cell) or re.match(_GROUPED.format(","), cell):
        raise LinkError(f"{cell[:40]!r} could be thousands or a fraction: write it without a separator for thousands")
    return cell.replace(",", ".")


def _seconds(text: str) -> float:
    if not text:
        raise LinkError("the row has no time")
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    try:
        return parse_duration(text)
    except StillwatchError as error:
        raise LinkError(f"time: {error}") from None
