"""What a table's columns mean, by their names: velocities at points, less the invalid rows.

The names are those of spreadsheets, ParaView (Points:0, U:0), OpenFOAM (U_x, U_0), Fluent
(x-coordinate, x-velocity), Tecplot (CoordinateX, "U m/s"), CFD-Post (Velocity u), STAR-CCM+
(Velocity[i]) and PIV programs. Nothing here knows what the points are for.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stabcol.config.table import BRACKETED, Column, numbers, read_table
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError

# Patterns for squeezed names. The second of each pair counts only where the first finds too little,
# so U comes before UMean, and y before y/h.
_COORDINATE = (
    "{axis}(coord|coordinate|pos|position)?|(points|coordinates?|position)({axis}|{n})",
    "(c|cc|coords?|centroid|cellcent(er|re)s?)({axis}|{n})",
)
_COMPONENT = (
    "{letter}|(u|v|vel|velocity)({axis}|{n})|(vel|velocity)({letter}|{index})"
    "|({axis}|{letter})(vel|velocity)",
    "{letter}",  # or one of the above, with a word for the mean
)
_MEAN = "mean(of)?|average|avg|bar"
# Round an axis. Directions are those of the mesh: axial, radial, azimuthal.
_RADIUS = "r|radius|radial(coord|coordinate|pos|position)"
_CYLINDRICAL = ("axial|z", "radial|r", "swirl|tangential|azimuthal|theta|phi|θ|φ")
# Words that only hint at a direction. A column's place must not give it another.
_HINTS = ("axial|streamwise|horizontal", "radial|^[uv]r$", "swirl|azimuthal|^[uv](theta|phi)$")

# Masks, by the values that mark a row as valid. Programs disagree on the last kind.
_VALID_IF_POSITIVE = "vtkvalidpointmask|(is)?valid|chc|vectortype"
_VALID_IF_ZERO = "(is)?(invalid|masked|outlier)"
_MASK = "(is)?mask|flags?|status|i?blank"

# What else a column may be. The first row that fits wins.
_OTHERS = {
    "a mask": f"{_VALID_IF_POSITIVE}|{_VALID_IF_ZERO}|{_MASK}|vtk.*",
    "an index": "(node|cell|point|face|row|element|vertex|zone|block)?(number|id|index|no|nr|num)s?"
    "|[ijkn#]|idx|node|cell|point|face|row|element|vertex|zone|unnamed.*|structuredcoord.*",
    "a stress or a fluctuation": "<?[uvw]{2,3}>?(mean|avg|bar)?|[uvw][234]|.*['′’²].*|.*\\^2.*"
    "|r([xyz]{2}|[123]{2})|tau.*|sigma.*"
    "|.*(stress|shear|rms|std|variance|fluct|prime|tke|intensity|uncert|error).*",
    "a speed with no direction": ".*magnitude.*|(wind|flow)?speed|u?mag.*|\\|.*\\|",
    "a position": "[xyzr](/.*)?|.*(coord|position).*|points.*",
    "an eddy viscosity": "[nm]ut(urb)?|nusgs|.*(eddy|turb).*visc.*|visc.*turb.*",
    "a temperature": "t|.*temp.*",
    "a pressure": "p(rgh|mean|[0-9]|tot|stat)?|cp|.*press.*",
    "another quantity": "rho|nu|mu|eps|cf|phi|psi|[xyz]\\+|d.*/d.*|normals?[xyzijk0-2]"
    "|.*(densit|visc|vort|omega|epsilon|energy|momentum|force|flux|grad|area|volume|time|"
    "length|distance|angle|direction|mach|fraction|concentration|streamf|noise|snr|correl).*",
}
_PLAIN_UNIT = r"(?<=\S)[ _](?:[cmuµ]?m|px|pixels?)(?:[/_](?:s|sec|frame))?$"
_DIVISOR = r"(?<=\w) ?/ ?[\w∞]*$"
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a"}
_LISTED = 12
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Samples:
    axes: list[int]  # the coordinates that the table gives
    points: Array  # (row, axis)
    velocities: Array  # (row, component)
    lines: list[int]  # each row's place in the file
    invalid: Array  # (row, axis) of the rows that a mask took out, where they give a place
    notes: tuple[str, ...]  # which column became what, and what was left out
    warnings: tuple[str, ...]  # what was guessed
    columns: dict[str, Array]  # of a field: all that hold numbers, by name, less the coordinates


def read_samples(
    path: Path, components: list[int], *, axisymmetric: bool = False, field: bool = False
) -> Samples:
    """The table must give these directions of the velocity. Where it names all three, all are read.

    In a `field` a blank or NaN marks a missing value, and the velocities have three components.
    Notes and warnings are clauses about the table, such as "its columns …".
    """
    whole = read_table(path)
    valid, masks = _valid_rows(whole)
    table = [column.select(np.flatnonzero(valid)) for column in whole] if masks else whole
    coordinates = _coordinates(table, axisymmetric)
    rest = [c for c in table if not any(_is_copy(c, one) for one in coordinates.values())]
    named, warnings = _components(rest, components, axisymmetric), []
    radius = (
        axisymmetric and 1 in coordinates and re.fullmatch(_RADIUS, _split(coordinates[1].name)[0])
    )
    letters = any(_split(column.name)[0] in ("u", "v") for column in named.values())
    if radius and (letters or not set(components) <= set(named)):
        # Beside r, some mean by u the radial velocity and others the axial one.
        raise InputError(
            "beside a radius, name the components by their directions: u_x, u_r and, if there is "
            f"swirl, u_theta. Its header has {_names(table)}."
        )
    if not named and (named := _in_order(rest, components)):
        warnings.append(
            f"its columns {_names(list(named.values()))} were taken for the velocity by their "
            f"order alone. Call them {', '.join('uvw'[i] for i in components)} if that is right"
        )
    used = [*coordinates.values(), *named.values()]
    unused = [c for c in rest if not any(_is_copy(c, one) for one in used)]
    if not set(components) <= set(named):
        raise InputError(
            f"its header must name {len(components)} components of the velocity: "
            f"{', '.join('uvw'[i] for i in components)}. It gives {_roles(coordinates, named)}"
            f"{f', and {_described(unused)} cannot be one' if unused else ''}. Rename a column "
            "that is one, and give a column of zeros where one vanishes."
        )
    columns: dict[str, Array] = {}
    if field:
        columns = {column.name: _with_gaps(column) for column in named.values()}
        for column in (column for column in unused if column.has_numbers):
            with suppress(InputError):  # It holds remarks.
                columns[column.name] = _with_gaps(column)
        points, unused = numbers(list(coordinates.values())), []
        velocities = np.zeros((len(points), 3))
        for direction, column in named.items():
            velocities[:, direction] = columns[column.name]
    else:
        points, velocities = np.hsplit(numbers(used), [len(coordinates)])
    _refuse_mixed_units(list(coordinates.values()), np.ptp(points, axis=0) > 0)
    _refuse_mixed_units(list(named.values()), velocities.any(axis=0)[list(named) if field else ...])

    notes = [f"it gives {_roles(coordinates, named)}"]
    notes += [f"its column(s) {_described(unused)} are not used"] if unused else []
    if masks:
        notes.append(f"{(~valid).sum():,} row(s) are left out, as invalid by {_names(masks)}")
    if any(_split(column.name)[1] for column in used):
        notes.append("its numbers are taken in the mesh's units, whatever its header says")
    places = [whole[table.index(column)] for column in coordinates.values()]
    dropped = np.flatnonzero(~valid).tolist()
    placed = [i for i in dropped if all(c.select([i]).has_numbers for c in places)]
    invalid = numbers([column.select(placed) for column in places])
    return Samples(
        list(coordinates),
        points,
        velocities,
        used[0].lines,
        invalid,
        tuple(notes),
        tuple(warnings),
        columns,
    )


def _with_gaps(column: Column) -> Array:
    """Its numbers, with NaN where a cell is blank or says so."""
    rows = [i for i, cell in enumerate(column.cells) if cell.lower() not in _MISSING]
    values = np.full(len(column.cells), np.nan)
    values[rows] = numbers([column if len(rows) == len(values) else column.select(rows)])[:, 0]
    return values


def other_quantity(name: str) -> str | None:
    """What the name says that a column is, if that is no component of the velocity."""
    word, unit = _split(name)
    if re.search(r"rms|std|fluct|var|²|m\^?2", unit):
        return "a stress or a fluctuation"
    return next((what for what, pattern in _OTHERS.items() if re.fullmatch(pattern, word)), None)


def _split(name: str) -> tuple[str, str]:
    """The name in lower case and without separators, and its unit."""
    name = re.sub(r"\[([0-3ijkXYZxyz])\]", r":\1", name)
    name = re.sub(r"^V_?([uvw])\b", r"vel\1", name).lower()
    name = re.sub(r"(?<=velocity) ?\(([xyz])\)", r"\1", name)
    units = f"{BRACKETED}|{_PLAIN_UNIT}"
    unit = "".join(re.findall(units, name))
    return re.sub(r"[-_:. ]", "", re.sub(units, "", name)), re.sub(r"[][() _]", "", unit)


def _valid_rows(table: list[Column]) -> tuple[Array, list[Column]]:
    """Which rows to use, and the masks that take any out."""
    valid, masks = np.ones(len(table[0].cells), dtype=bool), []
    for column in table:
        word = _split(column.name)[0]
        if not re.fullmatch(f"{_VALID_IF_POSITIVE}|{_VALID_IF_ZERO}|{_MASK}", word):
            continue
        cells = [{"true": "1", "false": "0"}.get(cell.lower(), cell) for cell in column.cells]
        if not (mask := Column(column.name, cells, column.lines)).has_numbers:
            continue
        if re.fullmatch(_MASK, word):
            if rows := [i for i, cell in enumerate(cells) if cell != cells[0]]:
                raise InputError(
                    f"line {column.lines[rows[0]]}: its column '{column.name}' changes, and "
                    "programs differ in what that means. Call it 'valid' if 0 marks a bad row, "
                    "'invalid' if 0 marks a good one, or 'remark' to use every row."
                )
            continue
        values = numbers([mask])[:, 0]
        own = values == 0 if re.fullmatch(_VALID_IF_ZERO, word) else values > 0
        valid &= own
        masks += [] if own.all() else [column]
    if not valid.any():
        raise InputError(f"every row is invalid by {_names(masks)}. Sample it inside the fluid.")
    return valid, masks


def _coordinates(table: list[Column], axisymmetric: bool) -> dict[int, Column]:
    words = [(_split(column.name)[0], column) for column in table]
    found = _by_direction(words, _COORDINATE[0], counts_from=0)
    radii = [column for word, column in words if re.fullmatch(_RADIUS, word)]
    if axisymmetric and radii and 1 not in found:
        # Beside r, z is the axis.
        found = {0: found.get(0, []) + found.get(2, []), 1: radii}
    elif not found:
        words = [(re.sub(_DIVISOR, "", word), column) for word, column in words]
        found = _by_direction(words, "|".join(_COORDINATE), counts_from=0)
    if not found:
        hint = " A radius needs 'coordinates: axisymmetric'." if radii else ""
        raise InputError(
            f"its header ({_names(table)}) names no coordinate. Call those columns x, y or z.{hint}"
        )
    return _one_each(found, "xyz")


def _components(table: list[Column], needed: list[int], axisymmetric: bool) -> dict[int, Column]:
    words = [(_split(c.name)[0], c) for c in table if not _has_other_unit(c.name)]
    found = _cartesian(words)
    if not set(needed) <= set(found):
        words = [(re.sub(f"{_MEAN}|{_DIVISOR}|[<>]", "", word), c) for word, c in words]
        found = _cartesian(words)
    if axisymmetric:
        turned = [
            [c for word, c in words if re.fullmatch(f"(u|v|vel|velocity)({d})|({d})velocity", word)]
            for d in _CYLINDRICAL
        ]
        if (turned[1] or turned[2]) and not set(needed) <= set(found):
            # Beside u_r or u_theta, u_z is along the axis.
            found[2] = [column for column in found.get(2, []) if column not in turned[0]]
            found |= {i: found.get(i, []) + turned[i] for i in (0, 1)}
        found[2] = found.get(2, []) + turned[2]
    return _one_each(found, "uvw")


def _has_other_unit(name: str) -> bool:
    """As in u (rms), or U [m^2/s^2]."""
    return other_quantity(f"u ({_split(name)[1]})") is not None


def _cartesian(words: list[tuple[str, Column]]) -> dict[int, list[Column]]:
    """Beside u, the names u_y and u2 are its derivative and its square. So is a lone v2."""
    present = {word for word, _ in words}
    found: dict[int, list[Column]] = {}
    for word, column in words:
        stem, numbered = word[:-1], word[-1:].isdigit()
        if stem in ("u", "v") and stem in present:
            continue
        from_zero = f"{stem}0" in present or bool(re.search(r":\d|\[0", column.name))
        if numbered and not from_zero and f"{stem}1" not in present:
            continue
        for i, own in _by_direction([(word, column)], _COMPONENT[0], 1 - from_zero).items():
            found.setdefault(i, []).extend(own)
    return found


def _by_direction(
    words: list[tuple[str, Column]], pattern: str, counts_from: int
) -> dict[int, list[Column]]:
    patterns = [
        pattern.format(axis="xyz"[i], letter="uvw"[i], index="ijk"[i], n=i + counts_from)
        for i in range(3)
    ]
    found = [[column for word, column in words if re.fullmatch(own, word)] for own in patterns]
    return {i: columns for i, columns in enumerate(found) if columns}


def _one_each(found: dict[int, list[Column]], letters: str) -> dict[int, Column]:
    """Fluent repeats the coordinates if they are asked for, so a copy is no rival."""
    for i, columns in found.items():
        for rival in (column for column in columns[1:] if column.cells != columns[0].cells):
            if differs := np.flatnonzero(_differ(*numbers([columns[0], rival]).T)).tolist():
                raise InputError(
                    f"its columns '{columns[0].name}' and '{rival.name}' could both be "
                    f"{letters[i]}, and differ at line {rival.lines[differs[0]]}. Remove one."
                )
    return {i: found[i][0] for i in sorted(found) if found[i]}


def _differ(first: Array, second: Array) -> Array:
    return np.abs(first - second) > _ROUNDING * np.abs(first).max()


def _is_copy(column: Column, other: Column) -> bool:
    return column.name == other.name


def _in_order(table: list[Column], components: list[int]) -> dict[int, Column]:
    """The columns of numbers, if they are as many as needed and nothing says what else they are."""
    columns = [column for column in table if column.has_numbers]
    if len(columns) != len(components):
        return {}
    for i, column in zip(components, columns, strict=True):
        word, unit = _split(column.name)
        misplaced = any(re.search(hint, word) for j, hint in enumerate(_HINTS) if j != i)
        counts = len(column.cells) > 3 and all(cell.isdecimal() for cell in column.cells)
        counts = counts and (np.diff(numbers([column])[:, 0]) == 1).all()
        if other_quantity(column.name) or misplaced or counts or unit in ("pa", "k", "m", "s"):
            return {}
    return dict(zip(components, columns, strict=True))


def _refuse_mixed_units(columns: list[Column], matter: Array) -> None:
    units = {_split(c.name)[1]: c for c, own in zip(columns, matter, strict=True) if own}
    metric = [column for unit, column in units.items() if re.fullmatch("[cmuµ]?m(/s)?", unit)]
    if len(metric) > 1:
        raise InputError(
            f"its columns {_names(metric)} have different units, and none are converted. Write "
            "them in the mesh's."
        )


def _roles(coordinates: dict[int, Column], components: dict[int, Column]) -> str:
    pairs = [("xyz"[i], column) for i, column in coordinates.items()]
    pairs += [("uvw"[i], column) for i, column in components.items()]
    return ", ".join(f"{letter} = '{column.name}'" for letter, column in pairs)


def _names(columns: list[Column]) -> str:
    return _first_few([f"'{column.name[:40]}'" for column in columns])


def _described(columns: list[Column]) -> str:
    kinds = [(column.name[:40], other_quantity(column.name)) for column in columns]
    return _first_few([f"'{name}' ({kind})" if kind else f"'{name}'" for name, kind in kinds])


def _first_few(words: list[str]) -> str:
    more = f" and {len(words) - _LISTED:,} more" if len(words) > _LISTED else ""
    return ", ".join(words[:_LISTED]) + more
