"""A result file's text as a spreadsheet may have saved it, and new rows in that same style."""

from __future__ import annotations

import contextlib
import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from rll.inputs.encodings import encoding_of
from rll.studies.records import RECORD_COLUMN, VERSION_COLUMN, check_version, records_in

HEADER_BYTES = 65_536

_DELIMITERS = ",;\t|"


class Sheet(NamedTuple):
    """A file's text, and how it is written."""

    text: str
    encoding: str
    delimiter: str
    newline: str
    columns: list[str]
    header_end: int


def parse_sheet(data: bytes) -> Sheet:
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise ValueError("it is not text, or is cut short; it was left as it is") from None
    if not text.strip("\ufeff \t\r\n"):
        return Sheet("", "utf-8", ",", "\n", [], 0)
    delimiter, columns, end = find_header(text)
    check_version(text)
    newline = re.match(r"\r\n|\r(?!\r)|", text[end : end + 2])
    return Sheet(text, encoding, delimiter, (newline and newline[0]) or "\n", columns, end)


def find_header(text: str) -> tuple[str, list[str], int]:
    """The delimiter, the columns and the end of the header, which may stand below a title."""
    for line in re.finditer(r"[^\r\n]+", text[:HEADER_BYTES]):
        if VERSION_COLUMN not in line[0].lower():
            continue
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[0]], delimiter=delimiter, skipinitialspace=True))
            columns = [cell.strip('\ufeff\u200bï»¿" \t\xa0').lower() for cell in cells]
            if VERSION_COLUMN in columns and RECORD_COLUMN in columns:
                return delimiter, columns, line.end()
    raise ValueError(
        f"it has no header with the columns {VERSION_COLUMN} and {RECORD_COLUMN}, so it is not "
        "one of rll's; it was left as it is"
    )


def extended(sheet: Sheet, rows: Sequence[Mapping[str, object]]) -> str:
    """The text with more rows in its own style, and any columns that it lacks at the right."""
    text, delimiter, end = sheet.text, sheet.delimiter, sheet.header_end
    new = list(dict.fromkeys(name for row in rows for name in row if name not in sheet.columns))
    head = text[:end] + delimiter * bool(new and end) + delimiter.join(new)
    body = text[end:].removesuffix("\x1a")  # DOS's end of file
    last_line = body[max(body.rfind("\n"), body.rfind("\r")) + 1 :]
    if last_line.count('"') % 2 and body.count('"') % 2:  # cut short inside a quoted cell
        body += '"'
    if last_line or not body:
        body += sheet.newline
    columns = [*sheet.columns, *new]
    uses_commas = delimiter != "," and re.search(r"[;\t|][ \"]*-?[0-9]+,[0-9]+[ \"]*[;\t|]", body)
    point = "," if uses_commas else "."
    if new:
        body = _filled(body, sheet, new, point)
    lines = [[_cell(row.get(name), point) for name in columns] for row in rows]
    return head + body + _joined(lines, sheet)


def _filled(body: str, sheet: Sheet, new: list[str], point: str) -> str:
    """Old rows with what their records hold under new columns. Their own text is not touched."""
    # Not ``splitlines``, which also cuts at characters that a user's note may hold.
    lines = io.StringIO(body, newline="").readlines()
    reader, done = csv.reader(lines, delimiter=sheet.delimiter), []
    with contextlib.suppress(csv.Error):  # short rows are harmless
        for cells in reader:
            last = lines[reader.line_num - 1]
            content = last.rstrip("\r\n")
            if len(cells) >= len(sheet.columns) > 0:
                held = next((record.cells for record in records_in(" ".join(cells))), {})
                added = [_cell(held.get(name), point) for name in new]
                added = added[len(cells) - len(sheet.columns) :]
                ending = _joined([["", *added]], sheet).rstrip("\r\n") if added else ""
                done.append((reader.line_num - 1, content + ending + last[len(content) :]))
    for number, line in done:
        lines[number] = line
    return "".join(lines)


def _joined(lines: list[list[str]], sheet: Sheet) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=sheet.delimiter, lineterminator=sheet.newline).writerows(lines)
    return buffer.getvalue()


def _cell(value: object, point: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | int):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).replace(".", point)
    if isinstance(value, tuple | list):
        return _listed(value)
    text = "".join(mark if mark.isprintable() else " " for mark in str(value))
    # A formula may also start after any character that another locale takes as the delimiter.
    return re.sub(r"""(^|[,;|])(?=[\s"]*[-+=@＋－＝＠])""", r"\1'", text)


def _listed(values: Sequence[object]) -> str:
    """Lengths as WxH, and anything else in brackets."""
    if all(isinstance(value, int) or value == float("inf") for value in values):
        return "x".join(map(str, values))
    return "[" + " ".join(_cell(value, ".") for value in values) + "]"
