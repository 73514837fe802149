"""Pickles of 0.3.0 name this module. It turns their formulaic model into today's encoder."""

import ast
import pickle
from functools import cached_property
from typing import Any

from formulaic.utils.code import sanitize_variable_names

from sncd.formula import encoder
from sncd.formula.coding import Block
from sncd.formula.expressions import compiled
from sncd.formula.names import Bindings, Pickled
from sncd.formula.operations import States
from sncd.formula.recipes import Recipe
from sncd.formula.spelling import identifier, translate
from sncd.formula.terms import is_number


def _calls(node: ast.AST) -> list[ast.Call]:
    """List them as `expressions` numbers them. Q("name") is now a name."""
    is_call = isinstance(node, ast.Call) and getattr(node.func, "id", "") != "Q"
    inner = [call for child in ast.iter_child_nodes(node) for call in _calls(child)]
    return [node, *inner] if is_call else inner  # type: ignore[list-item]


def _states(factor: Any, by_text: dict[str, Any]) -> States:
    if factor.eval_method.value != "python":
        return {}
    calls = _calls(ast.parse(sanitize_variable_names(factor.expr, {}, {}), mode="eval"))
    texts = (ast.unparse(call).replace('"', r'\\\\"') for call in calls)
    return {number: by_text[text] for number, text in enumerate(texts) if text in by_text}


class Encoder:
    """Its state stays as it was stored, so that the fit opens and pickles again without formulaic's classes."""

    columns: list[str]
    spec: bytes
    context: dict[str, bytes]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_migrated"}

    def __call__(self, *arguments: Any) -> Any:
        return self._migrated(*arguments)

    def _expression(self, factor: Any) -> str:
        if factor.eval_method.value == "lookup":
            return identifier(factor.expr)
        return translate(factor.expr, self.columns)

    @cached_property
    def _migrated(self) -> encoder.Encoder:
        spec = pickle.loads(self.spec)
        recipes = {}
        blocks = []
        for term, scoped_terms, _ in spec.structure:
            expressions = tuple(self._expression(each) for each in term.factors if each.expr != "1")
            for factor in (each for each in term.factors if not is_number(each.expr)):
                levels = spec.encoder_state.get(factor.expr, (None, {}))[1].get("categories")
                states = _states(factor, spec.transform_state)
                recipes[factor.expr] = Recipe(self._expression(factor), states, levels)
            for scoped in scoped_terms:
                names = {self._expression(each.factor.factor): each for each in scoped.factors}
                reduced = frozenset(name for name, each in names.items() if each.reduced)
                blocks.append(Block(expressions, tuple(names), reduced))
        return encoder.Encoder(
            list(recipes.values()),
            self._bindings(list(recipes.values())),
            {},
            blocks,
            spec.output == "sparse",
        )

    def _bindings(self, recipes: list[Recipe]) -> Bindings:
        bindings = Bindings()
        for reference in (
            each for recipe in recipes for each in compiled(recipe.expression).references
        ):
            if reference.name in self.columns and not reference.is_called:
                bindings.columns.add(reference)
            elif reference.name in self.context or not Bindings.is_built_in(reference):
                bindings.callers[reference] = Pickled(None, self.context.get(reference.name))
        return bindings
