"""Files that hold more than one labelled mesh: several sets of tags, or several zones."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, suggestion
from stabcol.mesh.listing import (
    DIMENSIONS,
    Elements,
    Group,
    Listing,
    Region,
    by_label,
    concatenated,
    from_elements,
)
from stabcol.mesh.topology import row_numbers


@dataclass(frozen=True)
class TagSet:
    """Cells or facets with labels, listed apart from the mesh, as FEniCS stores them."""

    names: tuple[str, ...]  # its own first, then others by which mesh.labels may choose it
    elements: list[Elements]  # all of one dimension, and none empty

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.elements[0].shape]


def with_tag_sets(
    points: Array, cells: list[Elements], sets: Sequence[TagSet], wanted: str | None
) -> Listing:
    """The cells, with the sets' labels as groups and regions.

    If some set goes by the name `wanted`, the others of its dimension are left out. A number that
    several sets use for different elements is never merged: each is named `set_number`.
    """
    listing = from_elements(points, [replace(each, labels=None) for each in cells])
    sets = [each for each in sets if listing.dimension - each.dimension in (0, 1)]
    known = list(dict.fromkeys(name for each in sets for name in each.names))
    if wanted is not None and wanted not in known:
        hint = suggestion(wanted, known) if known else "Remove that key."
        raise InputError(f"mesh.labels: it has no set of tags '{wanted}'. {hint}")
    chosen = {each.dimension for each in sets if wanted in each.names}
    sets = [each for each in sets if wanted in each.names or each.dimension not in chosen]
    groups, regions = [], []
    for each in sets:
        if each.dimension == listing.dimension:
            regions.append((each.names[0], _regions(cells, each.elements)))
        else:
            bare = [replace(block, nodes=block.corners, labels=None) for block in cells]
            groups.append((each.names[0], from_elements(points, bare + each.elements).groups))
    (own_groups, notes), (own_regions, more) = _told_apart(groups), _told_apart(regions)
    return replace(listing, groups=own_groups, regions=own_regions, notes=notes + more)


def _regions(cells: list[Elements], tagged: list[Elements]) -> list[Region]:
    """A set may list only some cells, in any order, with their vertices in any order."""
    starts = np.cumsum([0, *(len(block.nodes) for block in cells)])
    members: dict[int, list[Array]] = {}
    for each in tagged:
        for block, start in zip(cells, starts, strict=False):
            if block.shape != each.shape:
                continue
            places = np.arange(len(block.nodes))
            if not np.array_equal(block.corners, each.corners):
                numbers = row_numbers(np.concatenate([block.corners, each.corners]))
                cell_of = np.full(numbers.max() + 1, -1)
                cell_of[numbers[: len(places)]] = places
                places = cell_of[numbers[len(places) :]]
            for label, rows in by_label(each.labels).items():
                if len(found := places[rows][places[rows] >= 0]):
                    members.setdefault(label, []).append(start + found)
    return [Region(str(n), n, np.unique(np.concatenate(members[n]))) for n in sorted(members)]


def _told_apart[T: (Group, Region)](
    sets: list[tuple[str, list[T]]],
) -> tuple[list[T], tuple[str, ...]]:
    if len(sets) < 2:
        return [part for _, parts in sets for part in parts], ()
    distinct = {
        (part.number, _members(part)): (name, part) for name, own in sets[::-1] for part in own
    }
    parts = sorted(distinct.values(), key=lambda pair: (pair[1].number, pair[0]))
    uses, names = Counter(part.number for _, part in parts), Counter[str]()
    result = []
    for name, part in parts:
        if uses[part.number] > 1:
            names[own := f"{name}_{part.number}"] += 1  # Sets may share a name, too.
            part = replace(
                part, name=own if names[own] == 1 else f"{own}_{names[own]}", number=None
            )
        result.append(part)
    listed = " and ".join(f"'{name}'" for name in dict.fromkeys(name for name, _ in sets))
    note = f"The labels of {len(sets)} sets of tags are all used ({listed})."
    if names:
        note += f" A number that they share is named with its set, as in '{next(iter(names))}'."
    return result, (f"{note} To use one set alone, name it as mesh.labels.",)


def _members(part: Group | Region) -> bytes:
    if isinstance(part, Region):
        return part.cells.tobytes()
    return b"".join(np.unique(np.sort(rows), axis=0).tobytes() for rows in part.facets)


def as_zones(zones: Mapping[str, Listing]) -> Listing:
    """Meshes that number their points apart, each as a region. Their own are `zone_region`."""
    if len(zones) == 1:
        return next(iter(zones.values()))
    parts = []
    for name, zone in zones.items():
        cells = np.arange(sum(len(block.corners) for block in zone.blocks))
        regions = [Region(name, int(name) if name.isdecimal() else None, cells)]
        if len(zone.regions) > 1:
            regions += [Region(f"{name}_{own.name}", None, own.cells) for own in zone.regions]
        # Where markers have names, each zone counts them from 1.
        groups = [g if g.name == str(g.number) else replace(g, number=None) for g in zone.groups]
        parts.append(replace(zone, groups=groups, regions=regions))
    return concatenated(parts)
