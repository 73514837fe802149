"""Rewrite R's spellings as Python's, before the formula is parsed.

A column whose name Python cannot read gets an identifier that encodes the name, so no later step
needs to know of quoting.
"""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_TOKEN = re.compile(
    rf"""`(?P<quoted>[^`]*)`
    | Q\(\s*(?P<asked>{_STRING})\s*\)
    | (?P<string>{_STRING})
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
    | (?P<word>[\w.]+)(?P<call>\s*\()?
    | %in%
    | (?P<power>\^)""",
    re.VERBOSE,
)
_WORD = re.compile(r"\w+")
_ENCODED = re.compile(r"_column_((?:[0-9a-f]{2})*)_")
_SYNTAX = re.compile(r"[][(){}`~]")  # formulaic's tokenizer reads these even inside a string
_CALL_OR_BRACE = re.compile(r"(?<![\w.])[\w.]+[([]|{")
_R_FUNCTIONS = {"as.factor": "factor", "is.na": "isna"}
_CONSTANTS = ("True", "False", "None")
TOO_DEEP = (
    "the formula has an expression that is too long or too deeply nested: make it a column first"
)


def identifier(column: str) -> str:
    """Return the name by which an expression refers to this column."""
    is_plain = (
        column.isidentifier()
        and not keyword.iskeyword(column)
        # Python would normalize it.
        and (
            column.isascii()
            or (unicodedata.is_normalized("NFKC", column) and _WORD.fullmatch(column))
        )
        and not _ENCODED.search(column)
    )
    return column if is_plain else f"_column_{column.encode(errors='surrogatepass').hex()}_"


def readable(text: str) -> str:
    """Put the columns' own names back."""
    if "_column_" not in text:
        return text
    return _ENCODED.sub(lambda match: bytes.fromhex(match[1]).decode(errors="surrogatepass"), text)


def translate(formula: str, columns: Collection[str]) -> str:
    def rewrite(token: re.Match[str]) -> str:
        if token["quoted"] is not None:
            return identifier(token["quoted"])
        if token["asked"]:
            return identifier(ast.literal_eval(token["asked"]))
        if token["string"]:
            return _SYNTAX.sub(lambda sign: rf"\x{ord(sign[0]):02x}", token["string"])
        if token["word"]:
            return _word(token["word"], bool(token["call"]), columns) + (token["call"] or "")
        return "**" if token["power"] else token[0]

    return _TOKEN.sub(rewrite, formula)


def brace_chains(terms: str) -> str:
    """formulaic reads `x.rolling(3).mean()` as one term only inside braces."""
    pieces = []
    start = 0
    while found := _CALL_OR_BRACE.search(terms, start):
        end = _end_of_chain(terms, found.end() - 1)
        chain = terms[found.start() : end]
        needs_braces = found[0] != "{" and re.search(r"[)\]]\.", chain)
        pieces += [terms[start : found.start()], f"{{{chain}}}" if needs_braces else chain]
        start = end
    return "".join([*pieces, terms[start:]])


def _end_of_chain(text: str, place: int) -> int:
    depth = 0
    for end in range(place, len(text)):
        if depth == 0 and not re.match(r"[\w.([{]", text[end]):
            return end
        depth += (text[end] in "([{") - (text[end] in ")]}")
    return len(text)


def _word(word: str, is_called: bool, columns: Collection[str]) -> str:
    """In `Sepal.Length.abs()`, the column is the longest leading part that is not called."""
    if is_called and word in _R_FUNCTIONS:
        return _R_FUNCTIONS[word]
    if word == "." or word in _CONSTANTS:
        return word
    parts = word.split(".")
    for length in range(len(parts) - is_called, 0, -1):
        name = ".".join(parts[:length])
        if name and name in columns:
            return ".".join([identifier(name), *parts[length:]])
    is_only_a_name = parts[0].isidentifier() and not all(map(str.isidentifier, parts))
    return identifier(word) if is_only_a_name else word
