"""Arithmetic typed by users. It is parsed into a tree and walked, never executed."""

import ast
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np

from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, suggestion

_COORDINATES = ("x", "y", "z")
_CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: lambda a: where(a, 0.0, 1.0),
    ast.And: lambda a, b: where(a, where(b, 1.0, 0.0), 0.0),
    ast.Or: lambda a, b: where(a, 1.0, where(b, 1.0, 0.0)),
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# Signs that arrive with text pasted from a paper.
_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"}
    | {"≤": "<=", "≥": ">=", "≠": "!=", "π": "pi"}
)


_WORDS = ("and", "or", "not", "if", "else")
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


@dataclass(frozen=True)
class Expression:
    """A function of x, y and z, with these values of parameters. Bad syntax is refused at once."""

    text: str
    values: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        value_of(self.text, {**dict.fromkeys(_COORDINATES, 1.0), **self.values})

    def __call__(self, points: Array) -> Array:
        """Values at points of shape (n, dimension)."""
        variables = dict(zip(_COORDINATES, points.T, strict=False))
        values = value_of(self.text, {**variables, **self.values}) + np.zeros(len(points))
        if not np.isfinite(values).all():
            place = ", ".join(f"{c:g}" for c in points[~np.isfinite(values)][0])
            raise InputError(
                f"'{self.text}' is not finite at ({place}). Change the expression, or leave that "
                "place out, as where(y > 0, log(y), 0) does."
            )
        return values


def number(text: str, values: Mapping[str, float] | None = None) -> float:
    """The value of a constant expression such as 1/220, 1e-9, 0.3/32^2, 1_000_000 or 1/Re."""
    value = float(value_of(text, values or {}))
    if not np.isfinite(value):
        raise InputError(f"'{text}' is not a finite number. Look for a division by zero.")
    return value


def names_in(text: str, known: Collection[str]) -> set[str]:
    """Which of the known names an expression uses. A function of the same name does not count."""
    text = text.translate(_SPELLINGS)
    words = (m[0] for m in _NAME.finditer(text) if not text[m.end() :].lstrip().startswith("("))
    return {name for word in words if (name := known_as(word, known))}


def known_as(word: str, known: Collection[str]) -> str | None:
    """Letter case counts only where it tells two names apart, as h from H."""
    alike = [name for name in known if name.casefold() == word.casefold()]
    return word if word in alike else alike[0] if len(alike) == 1 else None


def refuse_as_name(name: str) -> None:
    """Raises unless expressions can use it for a parameter."""
    if name.lower() in (*_COORDINATES, *_CONSTANTS, *_WORDS, "null", "π"):
        raise InputError(f"'{name}' has a meaning of its own in expressions. Choose another name.")
    if not _NAME.fullmatch(name) or name != name.translate(_SPELLINGS):
        raise InputError(f"'{name}' cannot be a name. Use a letter, then letters, digits or _.")


def value_of(text: str, variables: Mapping[str, Any]) -> Any:
    """For variables that are numbers or arrays. It need not be finite."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text)} characters; the limit is {limits.EXPRESSION_LENGTH}."
        )
    words: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        """Python would take lambda for its own, and rewrite some Greek letters."""
        if match[0].lower() in _WORDS:
            return match[0].lower()
        words.append(match[0])
        return f"_{len(words) - 1}"

    source = re.sub(r"\|\|?", " or ", re.sub(r"&&?", " and ", text.translate(_SPELLINGS)))
    source = " ".join(source.split())
    if not re.search(r"(?i)\belse\b", source):
        source = re.sub(r"(?i)\bif ?\(", "where(", source)
    try:
        if "#" in source:  # Python would drop the rest as a comment.
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            tree = ast.parse(_NAME.sub(stand_in, source), mode="eval")
            for node in ast.walk(tree):
                if isinstance(node, ast.Name):
                    node.id = words[int(node.id[1:])]
            return _walk(tree.body, {**_CONSTANTS, **variables})
    except InputError as error:
        raise InputError(f"cannot read '{text}': {error}") from None
    except (SyntaxError, ValueError, IndexError, OverflowError, RecursionError, MemoryError):
        advice = _DECIMAL_POINT if re.search(r"^[^(]*,|\d,\d", text) else _GRAMMAR
        raise InputError(f"cannot read '{text}': {advice}") from None


_GRAMMAR = "use numbers, + - * / ^, comparisons and brackets, as in 2*(1 - y^2)*(y > 0)."
_DECIMAL_POINT = "write decimals with a point (0.5, not 0,5), and a list in brackets: [1, 2]."


def _walk(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.float64(value)
        case ast.Name(id=name):
            if found := known_as(name, names):
                return names[found]
            if name.lower() in _COORDINATES:
                reason = "the mesh is 2D" if "x" in names else "a plain number is needed"
                raise InputError(f"'{name}' cannot be used here, because {reason}.")
            raise InputError(f"'{name}' is not a number or a known name ({', '.join(names)}).")
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(operand, names))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(left, names), _walk(right, names))
        case ast.BoolOp(op=op, values=values):
            return reduce(_OPERATORS[type(op)], (_walk(value, names) for value in values))
        case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
            sides = pairwise(_walk(side, names) for side in (node.left, *node.comparators))
            truths = (_compare(op, *pair) for op, pair in zip(ops, sides, strict=True))
            return reduce(_OPERATORS[ast.And], truths)
        case ast.IfExp(test=test, body=body, orelse=other):
            return where(*(_walk(part, names) for part in (test, body, other)))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return call(name.lower(), [_walk(argument, names) for argument in arguments])
    raise SyntaxError


def _compare(op: ast.cmpop, left: Any, right: Any) -> Any:
    """1 or 0. What is undefined stays so, and does not pass for false."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, _COMPARISONS[type(op)](left, right))


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """The branch not taken may be undefined; the condition may not."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _special(name: str) -> Callable[..., Any]:
    """SciPy is slow to load, and few configs need it."""
    return lambda *arguments: getattr(import_module("scipy.special"), name)(*arguments)


_ANGLES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = ("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "fabs", "sign")
_SPECIAL = ("erf", "erfc", "erfinv", "gamma", "j0", "j1", "y0", "y1", "i0", "i1", "k0", "k1")
# By the number of arguments.
_FUNCTIONS: dict[int, dict[str, Callable[..., Any]]] = {
    1: {
        **{name: getattr(np, name) for name in (*_ANGLES, *_PLAIN, "floor", "ceil", "trunc")},
        **{a + name: getattr(np, f"arc{name}") for name in _ANGLES for a in ("a", "arc")},
        **{name: _special(name) for name in _SPECIAL},
        "ln": np.log,
        "sgn": np.sign,
        "round": lambda a: np.trunc(a + np.copysign(0.5, a)),
        "cot": lambda a: 1 / np.tan(a),
        "sec": lambda a: 1 / np.cos(a),
        "csc": lambda a: 1 / np.sin(a),
        "coth": lambda a: 1 / np.tanh(a),
        "sech": lambda a: 1 / np.cosh(a),
        "csch": lambda a: 1 / np.sinh(a),
        "heaviside": lambda a: np.heaviside(a, 0.5),
    },
    2: {
        **{name: getattr(np, name) for name in ("arctan2", "mod", "fmod", "heaviside")},
        **{f"bessel{kind}": _special(f"{kind}v") for kind in "jyik"},
        "atan2": np.arctan2,
        "pow": np.power,
    },
    3: {"where": where, "clip": np.clip},
}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
NAMES = sorted({*_OF_SEVERAL, *(name for table in _FUNCTIONS.values() for name in table)})


def call(name: str, arguments: list[Any]) -> Any:
    if name not in NAMES:
        raise InputError(f"unknown function '{name}'. {suggestion(name, NAMES)}")
    if name in _OF_SEVERAL and len(arguments) > 1:
        return reduce(_OF_SEVERAL[name], arguments)
    if function := _FUNCTIONS.get(len(arguments), {}).get(name):
        return function(*arguments)
    counts = " or ".join(str(count) for count, table in _FUNCTIONS.items() if name in table)
    raise InputError(f"{name} takes {counts or '2 or more'} argument(s).")
