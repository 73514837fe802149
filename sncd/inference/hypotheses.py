"""Read linear hypotheses such as "a = b, c = 0", whose names may hold any character."""

import re
from typing import Any, NamedTuple

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from sncd.compiled.arrays import Floats
from sncd.inference.notes import listed
from sncd.inputs.data import check_finite, check_numbers

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"
_EXAMPLE = '"a = b, 2 * c = 1"'


class Hypotheses(NamedTuple):
    """weights · β = targets."""

    names: list[str]
    weights: Floats
    targets: Floats


def read_hypotheses(given: Any, terms: list[str], dropped: list[str]) -> Hypotheses:
    """`given` is text, a list of texts, a matrix with a column for each term, or one with its targets."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        found = _from_text(",".join(texts), terms, dropped)
    else:
        found = _from_matrix(given, len(terms))
    if not (has_terms := found.weights.any(axis=1)).all():
        raise ValueError(f"the hypothesis {found.names[np.argmin(has_terms)]!r} has no coefficient")
    return found


def _from_matrix(given: Any, p: int) -> Hypotheses:
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    matrix, targets = given if is_pair else (given, 0.0)
    weights = np.atleast_2d(check_numbers("hypotheses", matrix, None)).astype(np.float64)
    values = np.ravel(check_numbers("the targets", targets, None)).astype(np.float64)
    if weights.ndim != 2 or weights.shape[1] != p or len(values) not in (1, len(weights)):
        raise ValueError(
            f"hypotheses must be text such as {_EXAMPLE}, or a matrix of {p} columns with a target "
            f"for each row, but has shape {weights.shape}"
        )
    check_finite("hypotheses", weights, None)
    check_finite("the targets", values, None)
    names = [f"c{row}" for row in range(len(weights))]
    return Hypotheses(names, weights, np.broadcast_to(values, len(weights)))


def _spellings(name: str) -> str:
    """A call is named as Python prints it, but may be typed as in the formula: I(x^2) for I(x ** 2)."""
    call, bracket, level = name.partition("[")
    if "(" not in call:
        return re.escape(name)
    alternatives = {"**": r"(?:\*\*|\^)", "'": "['\"]"}
    tokens = re.findall(r"\*\*|[\w.]+|\S", call)
    pattern = r"\s*".join(alternatives.get(token, re.escape(token)) for token in tokens)
    return pattern + re.escape(bracket + level)


def _is_call(name: str, text: str) -> bool:
    """Say whether it is a call whose level, if it has one, is in the text."""
    call, _, level = name.partition("[")
    return "(" in call and level in text


def _from_text(text: str, terms: list[str], dropped: list[str]) -> Hypotheses:
    """formulaic gets each name as a plain one, and each number without an exponent."""
    places = {name: place for place, name in enumerate(terms)}
    candidates = (name for name in (*terms, *dropped) if name in text or _is_call(name, text))
    spellings = {name: _spellings(name) for name in sorted(candidates, key=len, reverse=True)}
    names = "|".join(spellings.values()) or "(?!)"
    token = re.compile(
        rf"\s*(?:`(?P<quoted>[^`]+)`|(?P<name>{names})(?![\w.:[(])|(?P<number>{_NUMBER})|(?P<sign>[-+*/=(),]))"
    )
    pieces = []
    commas = [-1]
    place = 0
    text = text.rstrip()
    while place < len(text):
        if (match := token.match(text, place)) is None:
            raise _unknown(text[place:].split(",")[0].split("=")[0].strip(), terms)
        name = match["quoted"] or match["name"] or ""
        if name and name not in places:
            name = next((own for own, form in spellings.items() if re.fullmatch(form, name)), name)
        if name in dropped and name not in places:
            raise ValueError(f"{name} was dropped as not identified, so it cannot be tested")
        if name and name not in places:
            raise _unknown(name, terms)
        if match["sign"] == ",":
            commas.append(match.end() - 1)
        number = match["number"] and np.format_float_positional(float(match["number"]), trim="0")
        pieces.append(number or match["sign"] or f"b{places[name]}")
        place = match.end()
    parts = [text[a + 1 : b].strip() for a, b in zip(commas, [*commas[1:], len(text)], strict=True)]
    used = sorted({int(piece[1:]) for piece in pieces if piece[0] == "b"})
    try:
        found = LinearConstraints.from_spec(" ".join(pieces), [f"b{j}" for j in used])
    except (FormulaicError, RuntimeError, ValueError, KeyError, ZeroDivisionError) as error:
        raise ValueError(
            f"{text!r} is not a list of linear hypotheses, such as {_EXAMPLE}"
        ) from error
    if len(found.constraint_values) != len(parts):
        raise ValueError(f"{text!r} has an empty hypothesis")
    weights = np.zeros((len(parts), len(terms)))
    weights[:, used] = found.constraint_matrix
    return Hypotheses(parts, weights, np.asarray(found.constraint_values, np.float64))


def _unknown(name: str, terms: list[str]) -> ValueError:
    return ValueError(f"the fit has no coefficient {name!r}. It has {listed(terms)}")
