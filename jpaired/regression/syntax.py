"""From text in R's syntax to a tree, and back. Python's parser would not do: it has other names and precedences."""

import ast
import re
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from jpaired._support.errors import InputError
from jpaired.io.columns import quoted

BACKTICKS = "Put a name with spaces or signs in `backticks`."
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

# How tightly each sign binds, as in R's ?Syntax.
_BINARY = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(_COMPARISONS, 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "%in%": 7,
    ":": 8,
    "^": 10,
}
_UNARY = {"!": 3, "+": 9, "-": 9}
_TRUTHS = {"TRUE": True, "FALSE": False, "True": True, "False": False}

_LETTER = r"(?:[\w.]|[^\x00-\x7f\s])"  # with the accents and vowel signs that \w lacks
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""
      (?P<number> (?:{_DIGITS}(?:\.[0-9]*)? | \.[0-9]+) (?:[eE][+-]?[0-9]+)? L? (?!{_LETTER}) )
    | (?P<word> {_LETTER}+ )
    | (?P<backticks> `[^`]+` )
    | (?P<text> "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' )
    | (?P<sign> %[^%\s]*% | \*\* | && | \|\| | [<>=!]= | \S )
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class ColumnName:
    name: str


@dataclass(frozen=True)
class Constant:
    value: bool | int | float | str
    spelling: str = field(compare=False)


@dataclass(frozen=True)
class Unary:
    sign: str
    operand: "Tree"


@dataclass(frozen=True)
class Binary:
    sign: str
    left: "Tree"
    right: "Tree"


@dataclass(frozen=True)
class FunctionCall:
    """Each argument has a keyword, which may be empty. As in R, {x} is a call of the function "{"."""

    function: str
    arguments: tuple["Tree", ...]
    keywords: tuple[str, ...]


Tree = ColumnName | Constant | Unary | Binary | FunctionCall


# From text to a tree.


class _Token(NamedTuple):
    kind: str
    text: str


_END = _Token("end", "")


def _tokens(formula: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(formula):
        text = "^" if match.group() == "**" else match.group()
        tokens.append(_Token(str(match.lastgroup), text))
    return [*tokens, _END]


def _number(text: str) -> int | float:
    digits = text.removesuffix("L").replace("_", "")
    if digits.isdigit() and float(digits) < 1e300:
        return int(digits)
    return float(digits)


class _FormulaParser:
    def __init__(self, formula: str) -> None:
        self._formula = formula
        self._tokens = _tokens(formula)
        self._position = 0

    def whole(self) -> Tree:
        self._skip("~")
        tree = self._expression()
        if self._next is not _END:
            self._refuse_next()
        return tree

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self) -> str:
        text = self._next.text
        self._position += 1
        return text

    def _skip(self, sign: str) -> bool:
        is_there = self._next.text == sign
        if is_there:
            self._take()
        return is_there

    def _expect(self, sign: str) -> None:
        if not self._skip(sign):
            self._refuse_next()

    def _refuse(self, cause: str, cure: str) -> NoReturn:
        raise InputError(f"The formula {self._formula!r} cannot be read: {cause}. {cure}")

    def _refuse_next(self) -> NoReturn:
        text = self._next.text
        if self._next is _END:
            self._refuse("it ends too soon", "Complete it, and close each bracket.")
        if text == "~":
            raise InputError('The formula takes a right side alone, such as "age + site". The measure is the outcome.')
        cure = BACKTICKS
        if text in ("&&", "||", "and", "or"):
            cure = "Join conditions with & or |."
        elif text == "=":
            cure = "Compare with ==."
        elif text in ("`", "'", '"'):
            cure = "Close each quote."
        self._refuse(f"{quoted(text)} is out of place", cure)

    def _expression(self, tighter_than: int = 0) -> Tree:
        """Read on for as long as the signs bind more tightly than that."""
        tree = self._operand()
        while _BINARY.get(self._next.text, 0) > tighter_than:
            sign = self._take()
            binding = _BINARY[sign]
            if sign == "^":
                binding -= 1  # so that a^b^c is a^(b^c)
            tree = Binary(sign, tree, self._expression(binding))
            if sign in _COMPARISONS and self._next.text in _COMPARISONS:
                self._refuse("it chains comparisons", "Join them with &, as in I(age > 40 & age < 60).")
        return tree

    def _operand(self) -> Tree:
        if self._next.kind == "number":
            number = _number(self._take())
            return Constant(number, repr(number))
        if self._next.kind == "text":
            text = self._text()
            return Constant(text, repr(text))
        if self._next.kind == "backticks":
            return ColumnName(self._take().strip("`"))
        if self._next.kind == "word":
            return self._word()
        if self._next.text in _UNARY:
            sign = self._take()
            return Unary(sign, self._expression(_UNARY[sign]))
        if self._skip("{"):
            inner = self._expression()
            self._expect("}")
            return FunctionCall("{", (inner,), ("",))
        self._expect("(")
        inner = self._expression()
        self._expect(")")
        return inner

    def _text(self) -> str:
        in_quotes = self._take()
        try:
            return str(ast.literal_eval(in_quotes))  # which only resolves the escapes
        except (SyntaxError, ValueError):
            self._refuse(f"{in_quotes} is no valid text", "Double each backslash, and keep it on one line.")

    def _word(self) -> Tree:
        word = self._take()
        if self._skip("("):
            return self._call(word)
        if word in _TRUTHS:
            return Constant(_TRUTHS[word], word)
        if word == ".":
            self._refuse("a dot does not stand for all the columns here", "Name each covariate.")
        return ColumnName(word)

    def _call(self, function: str) -> FunctionCall:
        arguments = []
        keywords = []
        while not self._skip(")"):
            keyword = ""
            if self._next.kind == "word" and self._tokens[self._position + 1].text == "=":
                keyword = self._take()
                self._expect("=")
            keywords.append(keyword)
            arguments.append(self._expression())
            if self._next.text != ")":
                self._expect(",")
        return FunctionCall(function, tuple(arguments), tuple(keywords))


def parse(formula: str) -> Tree:
    return _FormulaParser(formula).whole()


# From a tree back to text.


def _spelled_operand(tree: Tree, least_binding: int) -> str:
    """Put brackets around what binds too loosely for its place."""
    binding = least_binding
    if isinstance(tree, Binary):
        binding = _BINARY[tree.sign]
    elif isinstance(tree, Unary):
        binding = _UNARY[tree.sign]
    return spelled(tree) if binding >= least_binding else f"({spelled(tree)})"


def _spelled_binary(tree: Binary) -> str:
    binding = _BINARY[tree.sign]
    if tree.sign == "^":
        return f"{_spelled_operand(tree.left, binding + 1)}^{_spelled_operand(tree.right, binding)}"
    left = _spelled_operand(tree.left, binding + 1 if tree.sign in _COMPARISONS else binding)
    right = _spelled_operand(tree.right, binding + 1)
    return f"{left}:{right}" if tree.sign == ":" else f"{left} {tree.sign} {right}"


def _spelled_call(call: FunctionCall) -> str:
    arguments = []
    for keyword, argument in zip(call.keywords, call.arguments, strict=True):
        arguments.append(f"{keyword}={spelled(argument)}" if keyword else spelled(argument))
    if call.function == "{":
        return arguments[0]
    return f"{call.function}({', '.join(arguments)})"


def spelled(tree: Tree) -> str:
    """Terms are named by this spelling, so it must stay as released."""
    match tree:
        case ColumnName(name):
            return name
        case Constant():
            return tree.spelling
        case Unary(sign, operand):
            return sign + _spelled_operand(operand, _UNARY[sign])
        case Binary():
            return _spelled_binary(tree)
        case FunctionCall():
            return _spelled_call(tree)
