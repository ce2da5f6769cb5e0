"""CSV files of results, which survive a kill and a spreadsheet. docs/studies.md has the format."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rll.inputs.encodings import encoding_of
from rll.inputs.paths import check_writable, write_whole
from rll.studies.records import records_in, row_of, words_in
from rll.studies.sheets import HEADER_BYTES, Sheet, extended, find_header, parse_sheet

_OTHER_FORMATS = re.compile(
    r"\.(xl[st][xmb]?|f?ods|numbers|jsonl?|parquet|feather|h(df)?5|np[yz]|pkl|pickle|mat|sqlite|db"
    r"|xml|html?|docx?|pdf|png|svg|jpe?g|zip|gz|bz2|xz|zst)",
    re.IGNORECASE,
)


class ResultFile:
    """Rows of any kind, each found by its identity. Nothing is written until a row is saved.

    Raises:
        ValueError: The file is not a result file, is of a later version, or cannot be read.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"a result file is given by its path, not {path!r}")
        self._name = os.fsencode(path).decode(errors="replace")
        self._path = Path(os.path.realpath(path))  # through a link, not over it
        self._unsaved: dict[str, dict[str, object]] = {}
        sheet, suffix = self._read(), Path(self._name).suffix
        if not sheet.columns and _OTHER_FORMATS.fullmatch(suffix):
            raise ValueError(
                f"cannot use {self._name} for results: they are saved as CSV, not as {suffix}; "
                "end the name in .csv, which spreadsheets open too"
            )
        self._at_start = {record.identity: record for record in records_in(sheet.text)}
        self._words = words_in(sheet.text)
        self._added: set[str] = set()
        self.records = {identity: record.results for identity, record in self._at_start.items()}

    def outdated_note(self, corrected_in: Mapping[str, str]) -> str | None:
        """What to tell a user who reuses these rows, given the release that last corrected each."""
        reused = (self._at_start[identity] for identity in corrected_in.keys() & self._at_start)
        old = [r.release for r in reused if _order(r.release) < _order(corrected_in[r.identity])]
        if not old:
            return None
        return (
            f"reused {len(old)} row{'s' * (len(old) > 1)} of {self._name} from release "
            f"{' and '.join(sorted(set(old)))}, whose method has since been corrected; delete such "
            "rows, or give a new file, to compute them again"
        )

    def check_writable(self) -> None:
        check_writable(self._path, f"cannot write {self._name}")

    def add(self, identity: str, cells: Mapping[str, object], results: Mapping[str, Any]) -> None:
        """Hold a row for the next ``save``. ``results`` is what ``records`` will give for it."""
        self._unsaved[identity] = row_of(identity, cells, results)

    def save(self) -> None:
        """Add the rows held to the file as it is now. If that fails, they are still held."""
        if not self._unsaved:
            return
        try:
            with _locked(self._path.parent):
                sheet = self._read()
                if rows := self._not_saved_by_others(sheet):
                    text = extended(sheet, rows)
                    write_whole(self._path, text.encode(sheet.encoding, "backslashreplace"))
        except OSError as error:
            raise ValueError(f"cannot write {self._name}: {error.strerror}") from None
        self._unsaved.clear()

    def _not_saved_by_others(self, sheet: Sheet) -> list[dict[str, object]]:
        """The rows held, without those that another study has added since this one began."""
        words = words_in(sheet.text)
        self._added |= {record.identity for record in records_in(" ".join(words - self._words))}
        self._words |= words
        return [row for identity, row in self._unsaved.items() if identity not in self._added]

    def _read(self) -> Sheet:
        try:
            if self._path.exists() and not self._path.is_file():
                raise ValueError("it is not a regular file")
            with self._path.open("rb") as file:
                start = file.read(HEADER_BYTES)
                if len(start) == HEADER_BYTES:  # so that a large foreign file is never read whole
                    find_header(start.decode(encoding_of(start), "replace"))
                return parse_sheet(start + file.read())
        except FileNotFoundError:
            return parse_sheet(b"")
        except OSError as error:
            raise ValueError(f"cannot read {self._name}: {error.strerror}") from None
        except ValueError as error:
            raise ValueError(f"cannot use {self._name} for results: {error}") from None


def _order(release: str) -> list[int]:
    """Major, minor and patch numbers, by which releases compare."""
    return [*map(int, re.findall(r"[0-9]{1,9}", release)), 0, 0, 0][:3]


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let studies that share a file take turns. The file itself is replaced, so it cannot serve."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
