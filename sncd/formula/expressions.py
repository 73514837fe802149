"""Compile one expression of a formula, and list the names that it uses.

Its operators and calls are rewritten to go through `Operations`, which gives them R's meaning.
"""

import ast
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from sncd.formula.names import Bindings, Reference
from sncd.formula.operations import Operations, States
from sncd.formula.spelling import TOO_DEEP, readable
from sncd.formula.table import Table

_ACCESSORS = ("str", "dt", "cat")
_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class Compiled(NamedTuple):
    code: CodeType | None  # None for a name alone
    references: tuple[Reference, ...]  # the code knows the k-th as _name_k


@lru_cache(maxsize=1024)
def compiled(expression: str) -> Compiled:
    if expression.isidentifier():
        return Compiled(None, (Reference(readable(expression)),))
    try:
        rewriter = _Rewriter()
        tree = rewriter.visit(ast.parse(expression, mode="eval"))
        code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    except SyntaxError as error:
        raise ValueError(f"{readable(expression)} cannot be evaluated: {error.msg}") from None
    except RecursionError:
        raise ValueError(TOO_DEEP) from None
    return Compiled(code, tuple(rewriter.references))


def evaluate(
    expression: str, table: Table, bindings: Bindings, states: States, is_fit: bool = False
) -> tuple[Any, bool]:
    """Also say whether a function of the user's filled every missing value of a column."""
    code, references = compiled(expression)
    values = [bindings.value(reference, table) for reference in references]
    if code is None:
        return values[0], False
    operations = Operations(
        table, states, is_fit, [each in bindings.columns for each in references]
    )
    names = {f"_name_{number}": value for number, value in enumerate(values)}
    try:
        with np.errstate(all="ignore"):  # log(-1) is a missing value
            result = eval(code, {"__name__": __name__, "_operations": operations, **names})
    except (MemoryError, Warning):
        raise
    except Exception as error:  # it runs the user's code
        cause = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise ValueError(f"{readable(expression)} cannot be evaluated: {cause}") from error
    return result, operations.has_filled_missing


def _operation(name: str, *arguments: Any, keywords: list[ast.keyword] | None = None) -> ast.Call:
    function = ast.Attribute(ast.Name("_operations", ast.Load()), name, ast.Load())
    nodes = [each if isinstance(each, ast.expr) else ast.Constant(each) for each in arguments]
    return ast.Call(function, nodes, keywords or [])


def _is_unbracketed_logic(node: ast.expr) -> bool:
    is_logic = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return is_logic and not isinstance(node.right, ast.Constant)  # type: ignore[attr-defined]


class _Rewriter(ast.NodeTransformer):
    def __init__(self) -> None:
        self.references: list[Reference] = []
        self._locals: list[set[str]] = []  # of the lambdas and comprehensions around this node
        self._n_calls = 0
        self._n_reductions = 0

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript) and not self._locals:
            return self._as_reduction(node)
        if not isinstance(node, _SCOPES):
            return super().visit(node)
        inner = list(ast.walk(node))
        stored = [each for each in inner if isinstance(getattr(each, "ctx", None), ast.Store)]
        self._locals.append(
            {each.arg for each in inner if isinstance(each, ast.arg)}
            | {each.id for each in stored if isinstance(each, ast.Name)}
        )
        self.generic_visit(node)
        self._locals.pop()
        return node

    def _as_reduction(self, node: ast.expr) -> ast.expr:
        """Any of these may turn a column into one number, as in `x.mean()`, `x.size` or `x.iloc[0]`."""
        self._n_reductions += 1
        slot = -self._n_reductions  # the calls have the others
        function = getattr(node, "func", None)
        name = getattr(function, "attr", getattr(function, "id", ""))
        first = len(self.references)
        later = ast.Lambda(ast.arguments([], [], None, [], [], None, []), super().visit(node))
        return _operation("reduction", slot, name, first, len(self.references), later)

    def _refer(
        self, node: ast.expr, is_called: bool = False, attributes: tuple[str, ...] = ()
    ) -> ast.expr:
        if not isinstance(node, ast.Name):
            return self.visit(node)
        if any(node.id in names for names in self._locals):
            return node
        self.references.append(Reference(readable(node.id), is_called, attributes))
        return ast.Name(f"_name_{len(self.references) - 1}", ast.Load())

    def _owner_and_path(self, node: ast.Attribute) -> tuple[ast.expr, str]:
        """The owner of `g.str.upper` is g."""
        owner: ast.expr = node.value
        path = [node.attr]
        if isinstance(owner, ast.Attribute) and owner.attr in _ACCESSORS:
            path.insert(0, owner.attr)
            owner = owner.value
        return self._refer(owner, attributes=tuple(path)), ".".join(path)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._refer(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return _operation("attribute", *self._owner_and_path(node))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        number = self._n_calls  # counted from the outside in, and from left to right
        self._n_calls += 1
        if isinstance(node.func, ast.Attribute):
            kind = "method"
            callee = self._owner_and_path(node.func)
        else:
            kind = "call"
            callee = (self._refer(node.func, True), getattr(node.func, "id", ""))
        arguments = [self.visit(argument) for argument in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        # A call that runs many times, as for each group, must not keep the first one's state.
        slot = None if self._locals else number
        return _operation(kind, slot, *callee, *arguments, keywords=keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        symbol = type(node.op).__name__
        return _operation("binary", symbol, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if not isinstance(node.op, ast.USub):
            return self.generic_visit(node)
        return _operation("binary", "Mult", -1, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> Any:
        if any(map(_is_unbracketed_logic, [node.left, *node.comparators])):
            raise ValueError(
                f"in {readable(ast.unparse(node))}, & and | bind before a comparison, unlike in R: "
                "put each comparison in parentheses"
            )
        if len(node.ops) > 1 or not isinstance(node.ops[0], _COMPARISONS):
            return self.generic_visit(node)
        sides = self.visit(node.left), self.visit(node.comparators[0])
        return _operation("compare", type(node.ops[0]).__name__, *sides)
