"""How the two packages depend on each other and on heavy libraries, and their docstrings."""

import ast
import doctest
import importlib

import pytest

import gbp_regions
import rll
from tests.support import ROOT, run_python


def sources(package):
    return sorted((ROOT / package).rglob("*.py"))


def imports(package):
    """The dotted name of all that a package imports, at any depth of its code."""
    for path in sources(package):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_engine_knows_nothing_of_rll():
    packages = {name.partition(".")[0] for name in imports("gbp_regions")}
    assert "numba" in packages
    assert "rll" not in packages


def test_rll_imports_only_public_names_of_the_engine():
    used = {name for name in imports("rll") if name.startswith("gbp_regions")}
    assert "gbp_regions.solve" in used
    assert used <= {f"gbp_regions.{name}" for name in gbp_regions.__all__}


@pytest.mark.parametrize("package", [gbp_regions, rll], ids=lambda package: package.__name__)
def test_every_public_name_exists_and_is_typed(package):
    assert [name for name in package.__all__ if not hasattr(package, name)] == []
    assert not hasattr(package, "no_such_name")
    assert (ROOT / package.__name__ / "py.typed").exists()


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        ("--help", {"numba", "pgmpy", "matplotlib"}),
        ("capacity --help", {"numba", "pgmpy", "matplotlib"}),
        ("capacity 1,inf --size 4", {"pgmpy", "matplotlib"}),
    ],
)
def test_the_command_imports_no_library_that_it_does_not_use(arguments, unwanted):
    run = run_python("-X", "importtime", "-m", "rll", *arguments.split())
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert run.returncode == 0
    assert "click" in imported
    assert not imported & unwanted


@pytest.mark.parametrize(
    "module",
    [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in [*sources("gbp_regions"), *sources("rll")]
        if ">>>" in path.read_text(encoding="utf-8")
    ],
)
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted
    assert not failed
