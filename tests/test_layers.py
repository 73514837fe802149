"""Imports between folders go one way, through the levels that docs/development.md describes."""

import ast
import graphlib
from pathlib import Path

import pytest

from sncd.compiled.manifest import kernel_files

ROOT = Path(__file__).parents[1]
LEVELS = {  # lowest first; the parts of one level do not import each other
    "": ["sncd baselines", "reproduce"],
    "sncd.": [
        "compiled output exceptions",
        "inputs",
        "losses penalties",
        "problem formula",
        "paper exact",
        "path",
        "cv many certificates inference",
        "estimators precompiling",
    ],
    "reproduce.": ["errors", "sources", "harness", "verify paper", "benchmark studies", "cli"],
}


def imports_of(package):
    path = ROOT.joinpath(*package.split("."))
    for file in path.rglob("*.py") if path.is_dir() else [path.with_suffix(".py")]:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def imports_among(package, others):
    return {
        name
        for name in imports_of(package)
        if any(f"{name}.".startswith(f"{other}.") for other in others)
    }


def module_name(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts)


def library_graph():
    """Imports inside functions and under TYPE_CHECKING count too."""
    modules = set(map(module_name, (ROOT / "sncd").rglob("*.py")))

    def module_of(name):
        owner = name.rpartition(".")[0]
        return next((m for m in (name, owner, f"{owner}.__init__") if m in modules), None)

    return {module: set(map(module_of, imports_of(module))) - {None} for module in modules}


@pytest.mark.parametrize("prefix", LEVELS)
def test_a_folder_imports_only_lower_levels(prefix):
    levels = [[prefix + name for name in level.split()] for level in LEVELS[prefix]]
    for height, level in enumerate(levels):
        others = {name for higher in levels[height:] for name in higher}
        for name in level:
            assert imports_among(name, others - {name}) == set(), name


def test_no_modules_of_the_library_import_each_other_in_a_circle():
    graph = library_graph()
    assert graph["sncd.path.fit"] >= {"sncd.path.result", "sncd.path.running"}
    graphlib.TopologicalSorter(graph).prepare()


def test_the_digest_of_the_kernels_covers_all_that_they_import():
    graph, covered = library_graph(), set(map(module_name, kernel_files(ROOT / "sncd")))
    assert "sncd.paper.sncd" in covered
    assert {name for module in covered for name in graph[module]} <= covered


def test_the_router_names_no_method():
    shared = {"base", "costs", "forecast", "progress", "feature_limit"}
    assert {
        name.split(".")[2] for name in imports_among("sncd.exact.router", ["sncd.exact"])
    } <= shared


def test_the_library_needs_none_of_its_references():
    assert imports_among("sncd", ["cvxpy", "highspy"]) == set()


def test_every_module_says_what_it_is_for():
    files = (
        file
        for package in ("sncd", "baselines", "reproduce")
        for file in (ROOT / package).rglob("*.py")
    )
    assert [
        file for file in files if not ast.get_docstring(ast.parse(file.read_text("utf-8")))
    ] == []
