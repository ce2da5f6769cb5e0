"""The *record* that ends each row of a result file: one word with its results and a checksum.

Spreadsheets round numbers, and turn some into dates. So only records are read back, and the other
cells are a view. docs/studies.md has the format.
"""

from __future__ import annotations

import base64
import contextlib
import functools
import importlib.metadata
import json
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

VERSION = 1
VERSION_COLUMN, RECORD_COLUMN = "rll_format", "record"

# Keys in a record beside the results. The first is a column too.
_RELEASE, _OTHER_CELLS = "release", "other_cells"
_FIRST_RELEASE = "0.1"  # which did not record itself
_WORD = re.compile(r"(?<![\w-])rll([0-9]{1,9})_([A-Za-z0-9_-]{16,})")
_MAX_BYTES = 1_000_000


class Record(NamedTuple):
    identity: str
    results: dict[str, Any]
    release: str
    other_cells: dict[str, Any]

    @property
    def cells(self) -> dict[str, Any]:
        """Those of its row that it can give back."""
        return {**self.other_cells, **self.results, _RELEASE: self.release}


def row_of(
    identity: str, cells: Mapping[str, object], results: Mapping[str, Any]
) -> dict[str, object]:
    """The cells, between the format's version and a record of this release."""
    others = {k: v for k, v in cells.items() if k not in results and v is not None}
    content = [identity, {**results, _RELEASE: this_release(), _OTHER_CELLS: others}]
    packed = zlib.compress(json.dumps(content, separators=(",", ":"), default=str).encode(), 9)
    word = f"rll{VERSION}_{base64.urlsafe_b64encode(packed).decode().rstrip('=')}"
    return {VERSION_COLUMN: VERSION, **cells, _RELEASE: this_release(), RECORD_COLUMN: word}


def records_in(text: str) -> Iterator[Record]:
    """Each intact record. A damaged one is passed over, so that its row is computed again."""
    for match in _WORD.finditer(text):
        with contextlib.suppress(ValueError, zlib.error, RecursionError):
            unpacker = zlib.decompressobj()
            data = unpacker.decompress(base64.urlsafe_b64decode(match[2] + "=="), _MAX_BYTES)
            match json.loads(data) if unpacker.eof else None:
                case [str(identity), dict(results)]:
                    release = str(results.pop(_RELEASE, _FIRST_RELEASE))
                    others = results.pop(_OTHER_CELLS, None)
                    others = others if isinstance(others, dict) else {}
                    yield Record(identity, results, release, others)


def words_in(text: str) -> set[str]:
    """All that looks like a record, still packed."""
    return {match[0] for match in _WORD.finditer(text)}


def check_version(text: str) -> None:
    latest = max((int(match[1]) for match in _WORD.finditer(text)), default=VERSION)
    if latest > VERSION:
        raise ValueError(f"its format {latest} needs a later release; this one reads {VERSION}")


@functools.cache
def this_release() -> str:
    return importlib.metadata.version("gbp-regions")
