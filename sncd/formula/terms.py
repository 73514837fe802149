"""Parse a formula into its response and its terms, by Wilkinson and Rogers's rules."""

import ast
import itertools
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import ASTNode, Token

from sncd.formula.spelling import TOO_DEEP, brace_chains, identifier, readable, translate
from sncd.output.messages import warn_caller

Term = tuple[str, ...]  # the expressions that it multiplies; the intercept has none
Terms = dict[frozenset[str], Term]  # in order, and a:b is b:a
MOST_PRODUCTS = 100_000  # of terms, in one operation
_OFFSET = re.compile(r"offset\((.+)\)", re.DOTALL)
_DOT = "_every_other_column_"
_SHAPE = 'formula must have a response and one list of terms, as in "y ~ x + z"'
_EFFECTS = 'after one bar come the variables whose effects to absorb, as in "y ~ x | firm + year"'


class _Operators(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Any]:
        """In R, %in% binds between the colon and the star."""
        found = super().operators
        binding = {operator.symbol: operator.precedence for operator in found}
        for operator in found:
            if operator.symbol == "in":
                operator.precedence = (binding[":"] + binding["*"]) / 2
        return found


_PARSER = DefaultFormulaParser(operator_resolver=_Operators())


class Formula(NamedTuple):
    response: str
    terms: list[Term]  # by degree
    removed: list[str]  # expressions that are named, but in no term
    effects: list[Term]  # the terms after a bar, each one categorical variable
    offsets: list[str]  # expressions whose coefficient is 1


def is_number(expression: str) -> bool:
    return not expression.strip("0123456789.")


def parse(
    formula: str, columns: Collection[str], dot: Callable[[list[str]], Iterable[str]]
) -> Formula:
    """`dot` gives the columns that a lone dot stands for, beside the response, effects and offsets."""
    if not isinstance(formula, str) or "~" not in formula:
        raise ValueError(f'formula must be text such as "y ~ x + z", not {formula!r}')
    left, right = _split(translate(formula, columns), "~")
    if right is None or not left:
        raise ValueError(_SHAPE)
    right, after_bar = _split(re.sub(r"(?<![\w.'\")\]])\.(?![\w.'\"])", _DOT, right), "|")
    try:
        # As in R, the response is arithmetic: y^2 is its square.
        response = ast.unparse(ast.parse(re.sub(r"^{(.*)}$", r"\1", left), mode="eval"))
        effects = [] if after_bar is None else _effects(after_bar)
        tree = _PARSER.get_ast(brace_chains(right))
        offsets = _offsets(_Expansion(list).terms(tree).values()) if "offset" in right else {}
        others = [response, *itertools.chain(*effects), *offsets.values()]
        expansion = _Expansion(lambda: map(identifier, dot(others)))
        terms = [term for term in expansion.terms(tree).values() if term not in offsets]
        terms = [()] * expansion.has_intercept + terms
    except (RecursionError, MemoryError):  # Python's parser raises the second
        raise ValueError(TOO_DEEP) from None
    except (FormulaicError, SyntaxError) as error:
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error)).replace(_DOT, ".")
        raise ValueError(f"the formula cannot be evaluated: {readable(plain)}") from error
    _check_terms(terms, response)
    used = set(itertools.chain(*terms, *offsets))
    removed = [name for name in expansion.named if name not in used and not is_number(name)]
    if effects:  # they span the intercept
        terms = list(_collected([(), *effects, *terms]).values())
    terms.sort(key=lambda term: len(term) - sum(map(is_number, term)))
    return Formula(response, terms, removed, effects, list(offsets.values()))


def factors_of(term: str, columns: Collection[str]) -> frozenset[str]:
    """Return the expressions that one term multiplies, or none if the text is not one term."""
    try:
        (factors,) = _Expansion(list).terms(_PARSER.get_ast(brace_chains(translate(term, columns))))
    except (FormulaicError, SyntaxError, ValueError):
        return frozenset()
    return factors


def _check_terms(terms: list[Term], response: str) -> None:
    for term in terms:
        if len(term) == 1 and term[0].isidentifier():
            continue
        if term and all(map(is_number, term)):
            raise ValueError(f"the number {term[0]} is not a term: write arithmetic inside I()")
        if any(map(_OFFSET.fullmatch, term)):
            raise ValueError(f"an offset cannot be in an interaction: {readable(':'.join(term))}")
    if (response,) in terms:
        raise ValueError(f"{readable(response)} is both the response and a term")


def _split(text: str, mark: str) -> tuple[str, str | None]:
    """Cut at the first such mark outside brackets, if there is one."""
    depth = 0
    for place, sign in enumerate(text):
        depth += (sign in "([{") - (sign in ")]}")
        if sign == mark and depth == 0:
            return text[:place].strip(), text[place + 1 :]
    return text, None


def _offsets(terms: Iterable[Term]) -> dict[Term, str]:
    found = {term: _OFFSET.fullmatch(term[0]) for term in terms if len(term) == 1}
    return {term: match[1] for term, match in found.items() if match}


def _effects(text: str) -> list[Term]:
    """a:b, or a^b as in fixest, is one variable with a level for each pair that occurs."""
    if _DOT in text or _split(text, "|")[1] is not None or _split(text, "~")[1] is not None:
        raise ValueError(_EFFECTS)
    tree = _PARSER.get_ast(brace_chains(re.sub(r"\*\*(?!\s*\d)", ":", text)))
    terms = [term for term in _Expansion(list).terms(tree).values() if term]
    if not terms or any(
        is_number(name) or _OFFSET.fullmatch(name) for term in terms for name in term
    ):
        raise ValueError(_EFFECTS)
    return [(_as_levels(term),) for term in terms]


def _as_levels(term: Term) -> str:
    if len(term) > 1:
        return f"interaction({', '.join(term)})"
    return term[0] if term[0].startswith(("C(", "factor(")) else f"C({term[0]})"


def _collected(terms: Iterable[Term]) -> Terms:
    found: Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return found


def _union(left: Terms, right: Terms) -> Terms:
    return left | {key: term for key, term in right.items() if key not in left}


def _products(left: Terms, right: Terms) -> Terms:
    if len(left) * len(right) > MOST_PRODUCTS:
        raise ValueError(
            f"the formula has too many terms: it multiplies {len(left):,} by {len(right):,}"
        )
    pairs = itertools.product(left.values(), right.values())
    return _collected(tuple(dict.fromkeys(first + second)) for first, second in pairs)


def _crossed(left: Terms, right: Terms) -> Terms:
    return _union(_union(left, right), _products(left, right))


def _nested(outer: Terms, inner: Terms) -> Terms:
    return _union(outer, _products(_all_of(outer), inner))


def _all_of(terms: Terms) -> Terms:
    return _collected([tuple(dict.fromkeys(itertools.chain(*terms.values())))])


_OPERATIONS: dict[str, Callable[[Terms, Terms], Terms]] = {
    "+": _union,
    "-": lambda left, right: {key: term for key, term in left.items() if key not in right},
    ":": _products,
    "*": _crossed,
    "/": _nested,
    "in": lambda inner, outer: _products(inner, _all_of(outer)),
}


class _Expansion:
    """Expands formulaic's syntax tree. Its own expansion has no limit on the number of terms.

    As in R, the last 1 or 0 decides on the intercept wherever it stands, and is in no product.
    """

    def __init__(self, dot: Callable[[], Iterable[str]]) -> None:
        self._dot = dot
        self.named: list[str] = []
        self.has_intercept = True

    def terms(self, node: Any, is_added: bool = True) -> Terms:
        later = []
        while isinstance(node, ASTNode) and len(node.args) == 2:  # a long sum is a deep tree
            later.append((node.operator.symbol, node.args[1]))
            node = node.args[0]
        terms = self._operand(node, is_added)
        for symbol, right in reversed(later):
            if symbol == "**":
                terms = _power(terms, right)
            elif symbol in _OPERATIONS:
                terms = _OPERATIONS[symbol](terms, self.terms(right, is_added != (symbol == "-")))
            else:
                raise ValueError(_SHAPE)
        return terms

    def _operand(self, node: Any, is_added: bool) -> Terms:
        if isinstance(node, ASTNode):
            if node.operator.symbol not in "+-":
                raise ValueError(_SHAPE)
            terms = self.terms(node.args[0], is_added != (node.operator.symbol == "-"))
            return terms if node.operator.symbol == "+" else {}
        if node.token == _DOT:
            return _collected((name,) for name in self._dot())
        if node.token == "1":
            self.has_intercept = is_added
            return {}
        if _DOT in node.token:
            raise ValueError("a lone dot stands for terms, so it cannot be inside a function")
        self.named.append(node.token)
        return _collected([(node.token,)])


def _power(base: Terms, exponent: Any) -> Terms:
    if not (isinstance(exponent, Token) and exponent.token.isdecimal() and int(exponent.token)):
        raise ValueError("^ between terms takes a whole number: write arithmetic inside I()")
    if len(base) == 1 and exponent.token != "1":
        name = readable(":".join(*base.values()))
        power = f"{name}^{exponent.token}"
        warn_caller(f"In a formula {power} is {name} itself. For the power, write I({power}).")
    terms = base
    for _ in range(min(int(exponent.token), len(base)) - 1):
        terms = _products(terms, base)
    return terms
