"""From YAML, as editors save it and as shells pass it, to nested dicts and lists of text.

Scalars stay text, so YAML's own guesses (010 is 8, no is false, 1e-9 is a string) never apply.
"""

import codecs
import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import yaml

from stabcol.core import limits
from stabcol.core.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Word processors and web pages put these in place of spaces and straight quotes.
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""})
_TAB = 8
MIXED = "It is indented with both tabs and spaces; use spaces alone."
_QUOTES = re.compile(r"^[“„‘](.*)[”“’]$")
# Lists whose length is checked, so that a decimal comma in them cannot pass. A vector's length is
# known less well: [1,5] may be one correlation length, and [0,5,0] a velocity in the plane.
_FIXED_LENGTH = ("near", "bracket", "normal", "uniform", "xi")
_VECTORS = ("velocity", "body_force", "potential", "correlation_length")
# The keys of these maps are names from elsewhere, where letter case may tell two apart.
NAMED = ("boundaries", "petsc", "parameters", "groups")

type Say = Callable[[str], None]


def encoding_of(data: bytes) -> str | None:
    """The Unicode form that a file's first bytes show, if they show one."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def decode(data: bytes) -> str:
    encoding = encoding_of(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        # An unmarked code page could be any, which matters only outside comments.
        text = data.decode("utf-8", errors="replace")
        lines = [re.sub(r"(^|\s)#.*", "", line) for line in text.splitlines()]
        bad = next((n for n, line in enumerate(lines, 1) if "\ufffd" in line), None)
        if encoding or bad:
            where = f"line {bad}" if bad and not encoding else f"byte {error.start}"
            raise InputError(f"{where} is not valid Unicode. Save the file as UTF-8.") from None
        return text


def quoted(text: str) -> str:
    """As YAML must have it, to read back the same."""
    is_plain = re.fullmatch(r"[\w./][\w./-]*", text) and text.lower() != "null"
    return text if is_plain else json.dumps(text, ensure_ascii=False)


def read_documents(path: Path, say: Say = lambda _: None) -> list[dict[str, Any]]:
    """The file with tab stops 8 apart, and then any other way that narrower tabs would nest it."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}). Check the path; 'stabcol init' writes a config."
        ) from None
    if len(data) > limits.CONFIG_BYTES:
        raise InputError(f"is over {limits.CONFIG_BYTES // 1024} KiB, the limit. Is it a config?")
    document = parse(text := decode(data), say=say)
    if not isinstance(document, dict):
        raise InputError("must hold 'key: value' lines, at least 'mesh' and 'viscosity'.")
    found = [document]
    for tab in range(1, _TAB) if _is_mixed(text) else ():
        with suppress(InputError):
            if isinstance(other := parse(text, tab=tab), dict) and other not in found:
                found.append(other)
    return found


def _is_mixed(text: str) -> bool:
    lines = (re.match(r"([ \t]*)[^\s#]", line) for line in text.translate(_LOOKALIKES).splitlines())
    return len(set("".join(found[1] for found in lines if found))) == 2


def parse(
    text: str, key: str = "", tab: int = _TAB, *, shell: bool = False, say: Say = lambda _: None
) -> Any:
    """The value of a YAML text that stands under `key`. Keys come back in lower case.

    In a `shell` nobody types a space after a comma, so [0,1] is taken as a list. `say` is told of
    each comma that was taken so, and might have marked decimals.
    """
    mixed = _is_mixed(text)
    text = "\n".join(text.translate(_LOOKALIKES).rstrip("\x1a\0").splitlines()).expandtabs(tab)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > limits.CONFIG_DEPTH:
                raise _too_deep()
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        advice = "Check the indentation, the brackets and the space after each colon."
        raise InputError(
            f"line {mark.line + 1 if mark else 1} is not valid YAML: {error.problem}. "
            + (MIXED if mixed else advice)
        ) from None
    except yaml.YAMLError:
        raise InputError("holds control characters. Save it as plain UTF-8 text.") from None
    return None if root is None else _plain(root, key, 0, _Reading(shell, say))


def _too_deep() -> InputError:
    return InputError(f"is nested over {limits.CONFIG_DEPTH} deep, the limit. Flatten it.")


@dataclass
class _Reading:
    shell: bool
    say: Say
    values: "count[int]" = field(default_factory=count)


def _plain(node: yaml.Node, key: str, depth: int, reading: _Reading) -> Any:
    # Aliases can repeat a node without bound, or nest it in itself.
    if depth > limits.CONFIG_DEPTH:
        raise _too_deep()
    if next(reading.values) > limits.CONFIG_VALUES:
        raise InputError(f"holds over {limits.CONFIG_VALUES:,} values, the limit. Shorten it.")
    if isinstance(node, yaml.ScalarNode):
        is_null = not node.style and node.value.lower() in ("", "~", "null")
        return None if is_null else _QUOTES.sub(r"\1", node.value.strip())
    if isinstance(node, yaml.SequenceNode):
        _check_commas(items := _rejoin_calls(node.value), key, reading)
        return [_plain(item, key, depth + 1, reading) for item in items]

    result: dict[str, Any] = {}
    for (_, value), (name, own) in pairwise(pairs := _rejoin_values(node)):
        if own.value == "" and _is_tight(value, name) and _may_be_decimal(value, name):
            raise _two_readings(value, name)
    for name, value in pairs:
        line = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode):
            raise InputError(f"line {line}: a key must be a plain name.")
        child = name.value.strip() if key in NAMED else normal_key(name.value)
        if child in result:
            raise InputError(f"line {line}: the key '{child}' is given twice. Remove one.")
        result[child] = _plain(value, child, depth + 1, reading)
    return result


def normal_key(name: str) -> str:
    return re.sub(r"[- ]", "_", name.strip().lower())


def _is_unclosed(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.value.count("(") > node.value.count(")")


def _joined(first: yaml.Node, second: yaml.Node) -> yaml.Node:
    text = f"{first.value},{second.value}"
    return yaml.ScalarNode(first.tag, text, first.start_mark, second.end_mark)


def _rejoin_calls(items: list[yaml.Node]) -> list[yaml.Node]:
    """Inside brackets, YAML cuts max(0, y) in two at its comma."""
    joined: list[yaml.Node] = []
    for item in items:
        if joined and _is_unclosed(joined[-1]) and isinstance(item, yaml.ScalarNode):
            joined[-1] = _joined(joined[-1], item)
        else:
            joined.append(item)
    return joined


def _rejoin_values(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    """Inside braces, the rest of such a call becomes keys with no value. So does from:0."""
    pairs: list[tuple[yaml.Node, yaml.Node]] = []
    for name, value in node.value:
        is_rest = isinstance(name, yaml.ScalarNode) and value.value == ""
        if pairs and is_rest and _is_unclosed(pairs[-1][1]):
            pairs[-1] = pairs[-1][0], _joined(pairs[-1][1], name)
        elif is_rest and not name.style and (found := re.fullmatch(r"([\w-]+):(.+)", name.value)):
            first, second = (
                yaml.ScalarNode(name.tag, text, name.start_mark, name.end_mark)
                for text in found.groups()
            )
            pairs.append((first, second))
        else:
            pairs.append((name, value))
    return pairs


def _check_commas(items: list[yaml.Node], key: str, reading: _Reading) -> None:
    """Refuses, or tells of, a comma between two items that might mark decimals instead."""
    pairs = [pair for pair in pairwise(items) if all(isinstance(n, yaml.ScalarNode) for n in pair)]
    tight = [pair for pair in pairs if _is_tight(*pair)]
    unclear = [pair for pair in tight if _may_be_decimal(*pair)]
    # Beside commas with spaces one without is a decimal's, and no item starts as 005 does.
    is_list = len(tight) == len(pairs) and (reading.shell or key in _FIXED_LENGTH + _VECTORS)
    for a, b in unclear:
        if not is_list or re.match(r"0\d", b.value):
            raise _two_readings(a, b)
    if key in _VECTORS:
        shortest = 1 if key in ("potential", "correlation_length") else 2
        unclear = [(a, b) for a, b in unclear if b.value != "0" and len(items) > shortest]
    if unclear and key not in _FIXED_LENGTH:
        texts = [item.value for item in items if isinstance(item, yaml.ScalarNode)]
        reading.say(
            f"{key} is read as {len(items)} values, [{', '.join(texts)}]. If a comma marks "
            "decimals, write a point."
        )


def _is_tight(a: yaml.Node, b: yaml.Node) -> bool:
    """Whether they are two scalars with only a comma between them."""
    scalars = isinstance(a, yaml.ScalarNode) and isinstance(b, yaml.ScalarNode)
    return scalars and b.start_mark.index == a.end_mark.index + 1


def _may_be_decimal(a: yaml.Node, b: yaml.Node) -> bool:
    ends_whole = re.search(r"(?<![\w.])(?<![eE][-+])\d+$", a.value)
    starts_whole = re.match(r"\d+(?![\d.])", b.value)
    fractions = all(re.fullmatch(r"1/[\d.]+", node.value) for node in (a, b))
    return bool(ends_whole and starts_whole and not fractions)


def _two_readings(a: yaml.Node, b: yaml.Node) -> InputError:
    return InputError(
        f"line {a.start_mark.line + 1}: '{a.value},{b.value}' could be one number or two. "
        "Write decimals with a point, and put a space after each comma in a list."
    )
