"""No import climbs back up the layers that docs/development.md describes."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = {  # lowest first
    "": "baselines reproduce",
    "sncd._": "kernels input problem solve certify inference estimators",
    "sncd._solve.": "start facts forecast costs runtime methods feature_limit progress router exact reductions "
    "lambda_max grid paper supports solve running batch pilot many refits",
    "reproduce.": "errors sources harness verification replication benchmarks cli",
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


@pytest.mark.parametrize("prefix", LAYERS)
def test_no_layer_imports_a_higher_one(prefix):
    layers = [prefix + name for name in LAYERS[prefix].split()]
    for height, layer in enumerate(layers):
        assert imports_among(layer, layers[height + 1 :]) == set(), layer
    assert imports_among(layers[-1], layers[:-1])


def test_no_modules_of_the_library_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    files = (file.relative_to(ROOT).with_suffix("") for file in (ROOT / "sncd").rglob("*.py"))
    modules = {".".join(file.parts) for file in files}

    def module_of(name):
        owner = name.rpartition(".")[0]
        return next((m for m in (name, owner, f"{owner}.__init__") if m in modules), None)

    graph = {module: set(map(module_of, imports_of(module))) - {None} for module in modules}
    assert graph["sncd.fit"] >= {"sncd.path", "sncd._solve.running"}
    graphlib.TopologicalSorter(graph).prepare()


def test_the_router_names_no_method():
    assert imports_among("sncd._solve.router", ["sncd._solve.methods"]) == imports_among(
        "sncd._solve.router", ["sncd._solve.methods.base"]
    )


def test_the_library_and_its_references_stay_independent():
    assert imports_among("sncd", ["baselines", "reproduce", "cvxpy", "highspy"]) == set()
    assert imports_among("baselines", ["sncd"]) == set()
