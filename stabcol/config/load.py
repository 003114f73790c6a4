"""From a file or a dict, and overrides, to a `Config` or one clear message.

`document` gives the text and `schema` checks each key. Here the overrides are applied, the files
are found, and the parameters are checked: each is used, and makes sense all over its range.
"""

import copy
import os
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from types import NoneType
from typing import Any, get_args

import numpy as np
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from stabcol.config.document import MIXED, NAMED, normal_key, parse, read_documents
from stabcol.config.parameters import WithParameters, Written, behind, resolve
from stabcol.config.schema import Config
from stabcol.config.values import Section, UnknownKeyError, as_list
from stabcol.core import limits
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, suggestion
from stabcol.core.expressions import known_as, names_in, value_of

type ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str]

_BOUNDS = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "is limited to {le:g}",
    "too_short": "needs at least {min_length} value(s)",
    "too_long": "is limited to {max_length} values",
}
_EXAMPLES = {"mesh": "mesh: {geometry: step, level: 5}", "viscosity": "viscosity: 1/220"}
# Setting one of these from the command line replaces the others.
_ALTERNATIVES = (
    {"sigma", "intensity"},
    {"modes", "variance_fraction", "variance_share"},
    {"steps", "acceleration"},
    {"normal", "uniform"},
)
# Trial points in the box of the uncertain parameters.
_LEVELS = 129  # along each axis; odd, so that a range's centre is tried
_SCATTERED = 4096
_ALL_CORNERS = 12  # with more parameters than this, only some corners


def load_config(
    source: ConfigSource,
    overrides: Sequence[str] = (),
    *,
    output: str | os.PathLike[str] | None = None,
) -> Config:
    """Read and check a config. `overrides` are texts like "mesh.level=5", as for --set.

    Input files are relative to the config's folder, and the output to the working directory.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None

    def load(document: dict[str, Any]) -> Config | str:
        try:
            if path:
                document["output"] = document.get("output") or f"results/{path.stem}"
            for override in overrides:
                _apply(document, override)
            if output is not None:
                document["output"] = output
            return _with_paths(_checked(document), path.parent if path else Path())
        except ValidationError as error:
            return _describe(error.errors()[0])
        except InputError as error:
            return str(error)

    try:
        first, *others = map(load, _documents(source))
    except InputError as error:
        first, others = str(error), []
    if any(isinstance(other, Config) and other != first for other in others):
        first = f"how its lines nest depends on the width of a tab. {MIXED}"
    if isinstance(first, str):
        raise InputError(f"{path}: {first}" if path else first)
    return first


def _note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr, flush=True)


def _documents(source: ConfigSource) -> list[dict[str, Any]]:
    if isinstance(source, Config):
        return [source.model_dump(exclude_unset=True)]
    if isinstance(source, Mapping):
        return [copy.deepcopy(dict(source))]
    return read_documents(Path(source), _note)


def _checked(document: dict[str, Any]) -> Config:
    def under(section: Any, key: str) -> Any:
        entries = section.items() if isinstance(section, dict) else ()
        return next((value for name, value in entries if normal_key(str(name)) == key), None)

    first = WithParameters.model_validate({"parameters": under(document, "parameters")})
    values = resolve(first.parameters)[0]
    config = Config.model_validate(document, context=values)
    viscosity = tuple(map(str, as_list(under(document, "viscosity"))))
    mesh = under(under(document, "mesh"), "parameters") or {}
    config._written = Written(
        viscosity if any(names_in(text, values) for text in viscosity) else (),
        {name: str(text) for name, text in mesh.items() if names_in(str(text), values)},
    )
    _check_parameters(config)
    return config


def _apply(document: dict[str, Any], override: str) -> None:
    path, equals, text = override.partition("=")
    if not equals or not path.strip():
        raise InputError(f"--set {override}: write key.path=value, as in mesh.level=5.")
    keys: list[str] = []
    for key in path.split("."):
        if keys:
            if not isinstance(document.get(keys[-1]), dict):
                document[keys[-1]] = {}
            document = document[keys[-1]]
        if keys[-1:] == ["parameters"]:
            key = known_as(key.strip(), document) or key
        keys.append(key.strip() if keys and keys[-1] in NAMED else normal_key(key))
    for pair in _ALTERNATIVES:
        if keys[-1] in pair:
            document.update(dict.fromkeys(pair & set(document)))
    try:
        document[keys[-1]] = parse(text, keys[-1], shell=True, say=_note)
    except InputError as error:
        raise InputError(f"--set {override}: {error}") from None


def _with_paths(config: Config, folder: Path) -> Config:
    update: dict[str, Any] = {"output": Path(os.path.expanduser(config.output))}  # noqa: PTH111
    if config.mesh.file:
        file = _existing("mesh.file", config.mesh.file, folder, ".msh", ".geo")
        facets = config.mesh.facets and _existing("mesh.facets", config.mesh.facets, folder)
        update["mesh"] = config.mesh.model_copy(update={"file": file, "facets": facets})
    if (flow := config.base_flow) and flow.file:
        file = _existing("base_flow.file", flow.file, folder, ".vtu", ".xdmf", ".csv")
        update["base_flow"] = flow.model_copy(update={"file": file})
    for name, given in config.boundaries.items():
        if given.table:
            file = _existing(f"boundaries.{name}.velocity", given.table, folder, ".csv")
            boundaries = update.setdefault("boundaries", dict(config.boundaries))
            boundaries[name] = given.model_copy(update={"table": file})
    return config.model_copy(update=update)


def _existing(key: str, file: Path, folder: Path, *endings: str) -> Path:
    typed = os.path.expanduser(file)  # noqa: PTH111
    # macOS stores accents decomposed, and Windows separates folders with a backslash.
    forms = [unicodedata.normalize(form, typed.replace("\\", "/")) for form in ("NFC", "NFD")]
    for name in (typed, *forms):
        is_case = key.endswith(".file") and os.path.isdir(folder / name)  # noqa: PTH112  OpenFOAM's
        if is_case or os.path.isfile(folder / name):  # noqa: PTH113
            return (folder / name).absolute()
    missing = folder / typed
    beside = sorted(p.name for p in missing.parent.glob("*") if p.suffix in (*endings, file.suffix))
    hint = suggestion(missing.name, beside) if beside else "Paths are relative to the config."
    raise InputError(f"{key}: there is no file {missing}. {hint}")


def all_keys(section: type[Section] = Config, prefix: str = "") -> Iterator[str]:
    """Every key's dotted path."""
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            yield from all_keys(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name
            is_optional = not prefix and NoneType in get_args(field.annotation)
            for kind in get_args(field.annotation):
                if is_optional and isinstance(kind, type) and issubclass(kind, Section):
                    yield from all_keys(kind, f"{name}.")


def _describe(error: ErrorDetails) -> str:
    place = [p for n, p in enumerate(error["loc"]) if n < 2 or p not in ("kind", "value")]
    parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place]
    key, context = "".join(parts).lstrip("."), error.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, UnknownKeyError):
        homes = [path for path in all_keys() if path.split(".")[-1] == cause.key]
        homes.sort(key=lambda path: path.startswith("base_flow."))  # Few configs have one.
        hint = f"Did you mean '{homes[0]}'?" if homes else suggestion(cause.key, cause.known)
        return f"{key}{'.' if key else ''}{cause.key}: unknown key. {hint}"
    if error["type"] == "missing":
        example = f", for example '{_EXAMPLES[key]}'" if key in _EXAMPLES else ""
        return f"{key}: this key is required. Add it{example}."
    if error["type"] in _BOUNDS:
        given = "" if error["type"].startswith("too_") else f", but is {error['input']}"
        return f"{key}: {_BOUNDS[error['type']].format(**context)}{given}."
    message = str(cause) if cause else f"{error['msg'].partition(' for <')[0].lower()}."
    return f"{key}: {message}" if key else message


def _check_parameters(config: Config) -> None:
    reach = config.reach
    used = reach.viscosity | reach.conditions | reach.mesh | reach.potentials
    if unused := [name for name in config.parameters if name not in used]:
        raise InputError(
            f"parameters.{unused[0]}: nothing uses it, so it would have no effect. Use it in the "
            f"viscosity, an expression or mesh.parameters (as in {{{unused[0]}: {unused[0]}}}), "
            "or remove it."
        )
    if 0 in (sigmas := config.perturbation.sigma or []):
        if not config.uncertain:
            raise InputError(
                "perturbation.sigma: 0 leaves nothing uncertain. Give a σ above 0, or an uncertain "
                "parameter such as 'parameters: {Re: {normal: [45, 1]}}'."
            )
        if len(sigmas) > 1:
            raise InputError("perturbation.sigma: 0 must stand alone. Remove it, or the others.")
    if config.uncertain:
        _check_ranges(config)
    if config.critical.parameter is not None:
        _check_critical(config, config.critical.parameter)


def _check_critical(config: Config, word: str) -> None:
    try:
        guess = config.values.get(known_as(word, config.parameters) or word, 0)
        for value in config.critical.bracket or [guess]:
            config.at({word: value})
    except InputError as error:
        raise InputError(f"critical: {error}") from None
    reach = config.reach
    if not known_as(word, reach.viscosity | reach.conditions | reach.mesh):
        raise InputError(
            f"critical.parameter: the steady flow does not depend on {word}. Name another."
        )


def _check_ranges(config: Config) -> None:
    points = _trial_points(len(config.uncertain))
    ranges = zip(config.uncertain.items(), points.T, strict=True)
    given = {name: one.centre + one.half_width * t for (name, one), t in ranges}
    values = resolve(config.parameters, given)[0]

    def refuse(key: str, text: str, low: float, high: float, rule: str) -> None:
        found = value_of(text, values) + np.zeros(len(points))
        if (bad := ~((found >= low) & (found <= high))).any():
            row, names = bad.argmax(), behind(config.parameters, [text])
            at = ", ".join(f"{name} = {given[name][row]:g}" for name in given if name in names)
            raise InputError(
                f"{key}: '{text}' is {found[row]:g} at {at}, but must stay {rule}. Narrow the "
                "range; a normal parameter reaches three standard deviations."
            )

    largest = limits.LARGEST_NUMBER
    for text in config.written.viscosity:
        refuse("viscosity", text, limits.SMALLEST_NUMBER, largest, "finite and above 0")
    for name, text in config.written.mesh.items():
        refuse(f"mesh.parameters.{name}", text, -largest, largest, "finite")
    for name, entry in config.parameters.items():
        if entry.value:
            refuse(f"parameters.{name}", entry.value, -largest, largest, "finite")


def _trial_points(count: int) -> Array:
    """In [−1, 1]^count: along each axis, at the corners, and scattered between."""
    levels, generator = np.linspace(-1, 1, _LEVELS), np.random.default_rng(0)
    corners = (
        np.array(list(product((-1, 1), repeat=count)))
        if count <= _ALL_CORNERS
        else generator.choice([-1, 1], (_SCATTERED, count))
    )
    axes = np.kron(np.eye(count), levels[:, None])
    return np.concatenate([axes, corners, generator.choice(levels, (_SCATTERED, count))])
