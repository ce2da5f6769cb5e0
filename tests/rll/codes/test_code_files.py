"""Saved codes and pages, the commands, and a reader written from docs/code-format.md alone."""

import hashlib
import io
import itertools
import json
import shutil
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import rll
from rll.cli import main

HERE = Path(__file__).parent
STORED = ["window", "seams", "line"]
MESSAGE = b"A capacity says what a code could store. " * 4


def checksum_of(fields):
    texts = [[*map(ord, fields[name])] for name in ("constraint", "description", "method")]
    lists = [fields[name] for name in ("sizes", "reads", "start", "contexts", "weights", "values")]
    items = [*texts, [fields["page_bytes"]], *fields["places"], *lists]
    numbers = [number for each in items for number in (len(each), *each)]
    return hashlib.sha256(b"".join(n.to_bytes(8, "little", signed=True) for n in numbers))


def body_of(fields, page):
    """The manual's reader, in Python's own integers."""
    sizes, tape, choices = fields["sizes"], list(fields["start"]), defaultdict(list)
    values = np.reshape(fields["values"], (-1, len(sizes))).tolist()
    for context, *choice in zip(fields["contexts"], fields["weights"], values, strict=True):
        choices[context].append(choice)
    cells = dict(zip(map(sum, itertools.product(*fields["places"])), page.flat, strict=True))
    low, width, length = 0, 2**48, 6
    for step in range(max(cells) + 1):
        context = 0
        for back, track in np.reshape(fields["reads"], (-1, 2)).tolist():
            context = context * sizes[track] + tape[track - back * len(sizes)]
        weights, written = zip(*choices[context], strict=True)
        chosen = [each[0] for each in written].index(cells[step]) if step in cells else 0
        tape += written[chosen]
        if step in cells:
            skipped, is_last = (width >> 16) * sum(weights[:chosen]), chosen == len(weights) - 1
            low, width = (
                low + skipped,
                width - skipped if is_last else (width >> 16) * weights[chosen],
            )
            while width < 2**40:
                low, width, length = low * 256, width * 256, length + 1
    held = low.to_bytes(length, "big")[: 17 + fields["page_bytes"]]
    noise = hashlib.shake_128(held[:8]).digest(len(held) - 8)
    body = bytes(a ^ b for a, b in zip(held[8:], noise, strict=True))
    assert hashlib.sha256(checksum_of(fields).digest() + body).digest()[:8] == held[:8]
    return body


@pytest.mark.parametrize("name", STORED)
def test_stored_codes_and_pages_never_change(name, tmp_path):
    path, pages = HERE / f"code_1_{name}.json", np.load(HERE / f"pages_1_{name}.npy")
    code = rll.read_code(path)
    assert code.decode(pages) == MESSAGE
    assert (code.encode(MESSAGE) == pages).all()
    code.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@pytest.mark.parametrize("name", STORED)
def test_the_manual_is_enough_to_read_the_pages(name):
    fields = json.loads((HERE / f"code_1_{name}.json").read_text())
    bodies = [body_of(fields, page) for page in np.load(HERE / f"pages_1_{name}.npy")]
    assert fields["checksum"] == checksum_of(fields).hexdigest()
    assert [body[0] >> 6 for body in bodies] == [0] * (len(bodies) - 1) + [3]
    assert [int.from_bytes(body[1:5], "big") for body in bodies] == [*range(len(bodies))]
    assert b"".join(body[9:] for body in bodies).rstrip(b"\0") == MESSAGE + b"\x80"


def test_a_code_as_other_programs_save_it(tmp_path):
    text = (HERE / "code_1_window.json").read_text()
    resaved = json.dumps(json.loads(text, parse_int=float), indent=2, sort_keys=True)
    (tmp_path / "c").write_text(resaved, "utf-16", newline="\r\n")
    assert rll.read_code(tmp_path / "c").decode(np.load(HERE / "pages_1_window.npy")) == MESSAGE


@pytest.mark.parametrize(
    ("field", "change", "cause"),
    [
        ("version", lambda _: 2, "of version 2"),
        ("format", lambda _: "rll-certificate", "does not say"),
        ("checksum", lambda old: old[::-1], "damaged or edited"),
        ("page_bytes", lambda _: 0, "cannot hold"),
        ("page_bytes", lambda old: 2 * old, "no page held"),
        ("places", lambda old: [old[0], [0] * len(old[1])], "same place"),
        ("places", lambda old: [old[0], [*old[1], 2**40]], "past the limit"),
        ("places", lambda old: [old[0], []], "missing or negative"),
        ("sizes", lambda _: [], "does not fill"),
        ("reads", lambda old: [10**6, *old[1:]], "outside the tape"),
        ("reads", lambda old: [*old[:-1], 7], "no track"),
        ("start", lambda old: [1] * len(old), "does not list"),
        ("contexts", lambda old: old[::-1], "do not rise"),
        ("weights", lambda old: [old[0] - 1, *old[1:]], "add up"),
        ("weights", lambda old: old[1:], "differ in length"),
        ("values", lambda old: [2, *old[1:]], "outside its track"),
        ("values", lambda old: [0] * len(old), "two choices with one symbol"),
    ],
)
def test_a_faulty_code_is_refused_even_with_a_right_checksum(field, change, cause, tmp_path):
    fields = json.loads((HERE / "code_1_window.json").read_text())
    fields[field] = change(fields[field])
    if field != "checksum":
        fields["checksum"] = checksum_of(fields).hexdigest()
    (tmp_path / "c").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match=cause):
        rll.read_code(tmp_path / "c").encode(MESSAGE)


@pytest.mark.parametrize("value", [None, "1", [[1]], [0.5], [True], [2**70], {}])
def test_a_field_of_the_wrong_type_is_refused(value, tmp_path):
    fields = json.loads((HERE / "code_1_line.json").read_text())
    for name in fields:
        (tmp_path / "c").write_text(json.dumps(fields | {name: value}))
        with pytest.raises(ValueError, match=r"cannot use .* as a code"):
            rll.read_code(tmp_path / "c")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / "code_1_window.json", "code.json")
    shutil.copy(HERE / "pages_1_window.npy", "pages.npy")
    Path("data").write_bytes(MESSAGE)
    return lambda line: (main(line.split()), "".join(capsys.readouterr()))


def test_the_commands(run, monkeypatch):
    status, printed = run("code kings --size 48x30 --time-limit 0.1 --out kings.json --json")
    code = rll.read_code("kings.json")
    assert (status, json.loads(printed)[0]["rate"], code.size) == (0, code.rate, (48, 30))
    for data in (MESSAGE * 50, b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert run("encode - --code kings.json --out p.npy --force")[0] == 0
        assert (np.load("p.npy") == code.encode(data)).all()
        assert run("decode p.npy --code kings.json --out back --force")[0] == 0
        assert Path("back").read_bytes() == data


def test_pages_that_numpy_saved_in_other_ways(run):
    pages = np.load("pages.npy")
    for same in (pages.astype(">i4"), pages.astype(bool), np.asfortranarray(pages, float)):
        np.save("p.npy", same)
        assert run("decode p.npy --code code.json --out back --force")[0] == 0
        assert Path("back").read_bytes() == MESSAGE


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("code 1,inf --out data", "is not a code"),
        ("code 1,inf --out code.json", "add --force"),
        ("encode data --code code.json --out pages.npy", "add --force"),
        ("decode pages.npy --code code.json --out data", "add --force"),
        ("code 1,inf --out no/code.json", "no folder"),
        ("encode pages.npy --code code.json --out data", "is not a .npy file"),
        ("encode data --code code.json --out data", "also an input"),
        ("encode nothing --code code.json --out pages.npy", "cannot read nothing"),
        ("encode data --code data --out pages.npy", "not JSON"),
        ("decode pages.npy --code code.json --out code.json", "also an input"),
        ("decode pages.npy --code code.json --out .", "not a regular file"),
        ("decode code.json --code code.json --out data", "not a .npy file"),
        ("decode cut.npy --code code.json --out data", "cut short"),
        ("decode twice.npy --code code.json --out data", "past its last page"),
        ("decode damaged.npy --code code.json --out data", "page 1 is damaged"),
        ("decode objects.npy --code code.json --out data", "must hold numbers"),
        ("decode narrow.npy --code code.json --out data", "wrong code"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(run, line, cause):
    whole, pages = Path("pages.npy").read_bytes(), np.load("pages.npy")
    Path("cut.npy").write_bytes(whole[:-5])
    Path("twice.npy").write_bytes(whole * 2)
    np.save("objects.npy", pages.astype(object))
    np.save("narrow.npy", pages[..., 1:])
    pages[1, 5, 5] ^= 1
    np.save("damaged.npy", pages)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, printed = run(line if cause == "add --force" else f"{line} --force")
    assert (status, cause in printed) == (2, True), printed
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
