"""``rll code``, ``rll encode`` and ``rll decode``."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

import click

from rll.commands.common import dim_option, json_option, time_limit_option
from rll.commands.output import print_json, print_table
from rll.inputs.paths import checked_target, writing_whole
from rll.inputs.shapes import format_lengths

_Item = TypeVar("_Item")

_file_argument = click.argument("file", type=click.Path(path_type=Path, allow_dash=True))
_code_option = click.option(
    "--code",
    "code_path",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE.json",
    help="The file that `rll code` saved.",
)


def _out_option(metavar: str, text: str) -> Callable[[Callable[..., int]], Callable[..., int]]:
    path = click.Path(path_type=Path)
    out = click.option("--out", required=True, type=path, metavar=metavar, help=text)
    force = click.option("--force", is_flag=True, help="Replace that file if it exists.")
    return lambda command: out(force(command))


@click.command()
@click.argument("constraint")
@click.option("--size", help="Of a page: N or WxH. [default: 512x512, or as many cells in a line]")
@dim_option
@time_limit_option("For the search, in place of 5 to 10 seconds.")
@_out_option("FILE.json", "Where to save the code. Keep it: no other decodes its pages.")
@json_option
def code(
    constraint: str,
    size: str | None,
    dim: int | None,
    time_limit: float | None,
    out: Path,
    force: bool,
    as_json: bool,
) -> int:
    """Design a code that turns any bytes into admissible pages."""
    from rll.codes.code_files import check_code_path
    from rll.codes.design import design_code

    check_code_path(out)
    _check_is_new(out, force)
    shown = sys.stderr.isatty()
    found = design_code(constraint, size, dim=dim, time_limit=time_limit, show_progress=shown)
    found.save(out)
    if as_json:
        names = "constraint", "size", "rate", "page_bytes", "method"
        print_json([{name: getattr(found, name) for name in names}])
    else:
        row = {
            "constraint": found.constraint,
            "size": format_lengths(found.size),
            "bits/cell": f"{found.rate:.6f}",
            "bytes/page": str(found.page_bytes),
            "method": found.method,
        }
        print_table([row])
    return 0


@click.command()
@_file_argument
@_code_option
@_out_option("FILE.npy", "Where to save the pages, as one numpy array.")
def encode(file: Path, code_path: Path, out: Path, force: bool) -> int:
    """Turn a file, or - for standard input, into admissible pages."""
    from rll.codes.code import read_code
    from rll.codes.page_files import MARK, write_pages

    target = _checked_out(out, (file, code_path), "a .npy file", MARK)
    _check_is_new(out, force)
    chosen = read_code(code_path)
    with _opened(file) as source, writing_whole(target) as sink:
        expected = -(-file.stat().st_size // chosen.page_bytes) if file.is_file() else None
        pages = _with_progress(chosen.iter_encode(source), expected)
        count = write_pages(sink, pages, chosen.size[::-1])
    click.echo(f"wrote {count:,} page{'s' * (count > 1)} to {click.format_filename(out)}")
    return 0


@click.command()
@_file_argument
@_code_option
@_out_option("FILE", "Where to save the data. Nothing is saved unless every page decodes.")
def decode(file: Path, code_path: Path, out: Path, force: bool) -> int:
    """Turn the pages of `rll encode` back into the file."""
    from rll.codes.code import read_code
    from rll.codes.page_files import read_pages

    target = _checked_out(out, (file, code_path), "a regular file")
    _check_is_new(out, force)
    chosen = read_code(code_path)
    with _opened(file) as source, writing_whole(target) as sink:
        try:
            count, pages = read_pages(source, chosen.size[::-1])
            size = sum(map(sink.write, _with_progress(chosen.iter_decode(pages), count)))
        except ValueError as error:
            raise ValueError(f"cannot decode {file} with {code_path}: {error}") from None
    click.echo(f"wrote {size:,} byte{'s' * (size != 1)} to {click.format_filename(out)}")
    return 0


def _checked_out(out: Path, inputs: Iterable[Path], kind: str, mark: str | None = None) -> Path:
    if os.path.realpath(out) in map(os.path.realpath, inputs):
        raise ValueError(f"--out {out} is also an input; give it a file of its own")
    if out == Path("-"):
        raise ValueError("--out must be a file, so that a failure leaves nothing half written")
    return checked_target(out, kind, mark)


def _check_is_new(out: Path, force: bool) -> None:
    """An old code may be the only key to its pages, and old pages the only copy of their data."""
    if not force and out.exists() and out.stat().st_size:
        raise ValueError(f"{out} exists and was left as it is; add --force to replace it")


def _opened(path: Path) -> contextlib.AbstractContextManager[BinaryIO]:
    try:
        return contextlib.nullcontext(sys.stdin.buffer) if path == Path("-") else path.open("rb")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None


def _with_progress(pages: Iterator[_Item], total: int | None) -> Iterator[_Item]:
    from gbp_regions import progress_bar

    is_hidden = not sys.stderr.isatty()
    yield from progress_bar(
        pages, total=total, unit="page", delay=1, leave=False, disable=is_hidden
    )
