"""Every public name has a numpydoc docstring that matches its signature."""

import dataclasses
import inspect
import pkgutil
from importlib import import_module

import pytest
from numpydoc.docscrape import NumpyDocString

import sncd

MODULES = [f"sncd.{m.name}" for m in pkgutil.iter_modules(sncd.__path__) if m.name[0] != "_"]
RESULTS = (
    sncd.Path,
    sncd.ManyFits,
    sncd.Prediction,
    sncd.CrossValidation,
    sncd.Certificate,
    sncd.QuantileFit,
    sncd.HuberFit,
    sncd.Summary,
    sncd.WaldTest,
)  # users read their fields, and never build one


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("sncd.")


def public_things():
    for module in map(import_module, MODULES):
        for name, thing in vars(module).items():
            if name[0] != "_" and getattr(thing, "__module__", None) == module.__name__:
                yield thing
                for member, method in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                    function = getattr(method, "fget", method)
                    if (member[0] != "_" or member == "__call__") and is_ours(function):
                        yield function


THINGS = list(dict.fromkeys(public_things()))


def entries(thing, section):
    found = NumpyDocString(inspect.cleandoc(thing.__doc__))[section]
    return {name.strip(" *"): entry for entry in found for name in entry.name.split(",")}


@pytest.mark.parametrize("thing", THINGS, ids=lambda thing: thing.__qualname__)
def test_parameters_and_defaults_are_documented(thing):
    assert thing.__doc__
    if inspect.isclass(thing) and issubclass(thing, Warning):
        return
    if thing in RESULTS:
        assert list(entries(thing, "Attributes")) == [
            f.name for f in dataclasses.fields(thing) if f.name[0] != "_"
        ]
        return
    parameters = {k: v for k, v in inspect.signature(thing).parameters.items() if k != "self"}
    documented = entries(thing, "Parameters")
    assert set(documented) == set(parameters)
    for name, parameter in parameters.items():
        default = parameter.default
        assert documented[name].desc
        if default is not parameter.empty:
            shown = (
                f'"{default}"'
                if isinstance(default, str)
                else getattr(default, "__name__", default)
            )
            assert documented[name].type.endswith("optional" if default is None else f"={shown}")


@pytest.mark.parametrize("name", [name for name in sncd.__all__ if "Net" in name])
def test_an_estimators_attributes_are_documented(name):
    model = getattr(sncd, name)().fit([[i] for i in range(10)], range(10))
    fitted = {key for key in vars(model) if key.endswith("_")} - {"n_features_in_"}
    assert set(entries(type(model), "Attributes")) == fitted
