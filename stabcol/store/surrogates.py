"""surrogate.h5: each viscosity's and σ's surrogate, with its nodes and a cloud of samples."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.records.transient import StoredWorst
from stabcol.store.files import create_hdf5, open_hdf5, write_csv
from stabcol.surrogate.eigenvalue import Surrogate
from stabcol.surrogate.parameters import Range
from stabcol.surrogate.polynomial import Polynomial


def write_case(
    path: Path, nodes: Array, sigmas: Sequence[tuple[Surrogate, Mapping[str, Any]]]
) -> None:
    """One viscosity's part. Each surrogate comes with further arrays to store beside it.

    A node is its ξ, and then the parameters' values.
    """
    with create_hdf5(path) as file:
        file.create_dataset("nodes", data=nodes, compression="gzip")
        for number, (surrogate, extras) in enumerate(sigmas, 1):
            group = file.create_group(f"sigma-{number}")
            for name in ("viscosity", "sigma", "eigenvalue", "cluster_sizes", "modes", "signed"):
                group.attrs[name] = getattr(surrogate, name)
            if ranges := surrogate.ranges:
                group.attrs["parameters"] = [one.name for one in ranges]
                group["ranges"] = [(one.low, one.high, one.is_normal) for one in ranges]
            group["factors"] = surrogate.polynomial.factors
            group["coefficients"] = surrogate.polynomial.coefficients
            group.update(extras)


def join_cases(folder: Path, parts: Sequence[Path]) -> None:
    """Write surrogate.h5 and nodes.csv from the viscosities' parts."""
    with create_hdf5(folder / "surrogate.h5") as file:
        for number, path in enumerate(parts, 1):
            with open_hdf5(path) as part:
                part.copy(part, file, name=f"case-{number}")
        cases = [file[f"case-{number + 1}"] for number in range(len(parts))]
        modes = max(case["sigma-1"].attrs["modes"] for case in cases)
        header = ["viscosity", "sigma", "node", "real", "imag", "error_estimate"]
        header += [f"xi_{j + 1}" for j in range(modes)]
        header += [one.name for one in _ranges(cases[0]["sigma-1"])]
        write_csv(folder / "nodes.csv", header, (row for c in cases for row in _rows(c, modes)))


def _rows(case: Any, modes: int) -> Iterator[list[Any]]:
    own = case["sigma-1"].attrs["modes"]
    rows = ([x or 0 for x in node] for node in case["nodes"][()].tolist())
    nodes = [[*row[:own], *[""] * (modes - own), *row[own:]] for row in rows]
    for number in range(1, len(case)):
        group = case[f"sigma-{number}"]
        labels = [float(group.attrs[name]) for name in ("viscosity", "sigma")]
        columns = zip(
            group["values"][()].tolist(), group["errors"][()].tolist(), nodes, strict=True
        )
        for node, (value, error, xi) in enumerate(columns):
            yield [*labels, node, value.real, value.imag, error, *xi]


def load_surrogate(path: str | os.PathLike[str], case: int = 0, sigma: int = 0) -> Surrogate:
    """From an output folder or its surrogate.h5.

    `case` and `sigma` index summary["cases"] and that case's "sigmas", as Python lists do.
    """
    path = Path(path) / "surrogate.h5" if Path(path).is_dir() else Path(path)
    with open_hdf5(path) as file:
        if not any("sigma-1" in group for group in file.values() if isinstance(group, h5py.Group)):
            raise InputError(f"{path} holds no surrogate. Give the output folder of collocate.")
        return _surrogate(_member(_member(file, "case", case), "sigma", sigma))


def load_case(path: Path) -> list[Surrogate]:
    """What `write_case` stored."""
    with open_hdf5(path) as file:
        count = sum(name.startswith("sigma-") for name in file)
        return [_surrogate(_member(file, "sigma", index)) for index in range(count)]


def _surrogate(group: Any) -> Surrogate:
    attributes, ranges = group.attrs, _ranges(group)
    return Surrogate(
        viscosity=float(attributes["viscosity"]),
        sigma=float(attributes["sigma"]),
        eigenvalue=complex(attributes["eigenvalue"]),
        cluster_sizes=tuple(attributes["cluster_sizes"].tolist()),
        polynomial=Polynomial(
            int(attributes["modes"]) + len(ranges), group["factors"][()], group["coefficients"][()]
        ),
        signed=tuple(map(bool, attributes.get("signed", ()))),
        ranges=ranges,
    )


def _ranges(group: Any) -> tuple[Range, ...]:
    pairs = zip(group.attrs.get("parameters", ()), group.get("ranges", ()), strict=True)
    return tuple(Range(name, float(a), float(b), bool(normal)) for name, (a, b, normal) in pairs)


def _member(group: Any, kind: str, index: int) -> Any:
    count = sum(name.startswith(f"{kind}-") for name in group)
    if index not in range(-count, count):
        raise InputError(f"{kind}={index}: give an index below {count}, the number stored.")
    return group[f"{kind}-{int(index) % count + 1}"]


def load_worst(folder: Path, viscosity: float) -> tuple[Array, StoredWorst]:
    """The worst potential at the largest σ of the nearest viscosity stored, and those two."""
    with open_hdf5(folder / "surrogate.h5") as file:
        groups = [case[name] for case in file.values() for name in case if name != "nodes"]
        best = min(groups, key=lambda g: (abs(g.attrs["viscosity"] - viscosity), -g.attrs["sigma"]))
        if "worst_potential" not in best:
            raise InputError(f"{folder} has no random field. Run collocate with a σ above 0.")
        origin = StoredWorst(float(best.attrs["viscosity"]), float(best.attrs["sigma"]))
        return best["worst_potential"][()], origin
