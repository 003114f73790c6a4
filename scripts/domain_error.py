"""The estimate of the domain's error against the true one: python -m scripts.domain_error [FLOW…].

The half cylinder's truth is from Fabre et al. (2018), whose three boxes we extrapolate to
0.0457 + 0.7415i. The others are cut from one large mesh, so their cells are the same in every box,
and the truth is that mesh's eigenvalue, plus the little that its own box leaves.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from stabcol import load_config
from stabcol.records.summary import CaseResult
from stabcol.report.result import records
from stabcol.spectrum import spectrum

ROOT = Path(__file__).parents[1]
NESTED = ROOT / "tests" / "data" / "flows" / "nested-boxes"
ALL_ROUND = ["inlet", "side", "outlet"]

type Config = dict[str, Any]
type Rows = Iterator[tuple[str, CaseResult, complex]]


def solved(config: Config, near: complex) -> CaseResult:
    """Only the mode near this eigenvalue is sought."""
    search = {"count": 1, "near": [near.real, near.imag], **config.get("spectrum", {})}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"spectrum": search, "mesh_error": False, "report": False, "output": folder}
        return records(spectrum(config | settings)).cases[0]


def body(rings: int, *, viscosity: float, side: Any = "outflow", **parameters: float) -> Config:
    """In the box [−L, 2 L] × [0, L] with L = 5 · 2^(rings − 1)."""
    edge = 5 * 2 ** (rings - 1) - 1e-3
    groups = {"inlet": f"x < {-edge}", "outlet": f"x > {2 * edge}", "side": f"y > {edge}"}
    groups |= {"middle": "y < 1e-6"}
    fluid = [f"ring{n}" for n in range(rings)]
    return {
        "mesh": {
            "file": NESTED / "body.geo", "parameters": parameters, "fluid": fluid, "groups": groups,
        },
        "boundaries": {
            "inlet": {"velocity": [1, 0]}, "side": side, "outlet": "outflow", "middle": "mirror",
            "unnamed": "no-slip",
        },
        "viscosity": viscosity,
        "far": ALL_ROUND,
    }  # fmt: skip


def channel(start: float, end: float, *, viscosity: float, size: float = 0.2) -> Config:
    """From x = start to end, which are multiples of ½."""
    pieces = [f"piece{n}" for n in range(round(2 * start), round(2 * end)) if not -2 <= n <= 1]
    groups = {"inlet": f"x < {start + 1e-3}", "outlet": f"x > {end - 1e-3}", "middle": "y < 1e-6"}
    return {
        "mesh": {
            "file": NESTED / "channel.geo", "parameters": {"size": size},
            "fluid": ["middle", *pieces], "groups": groups,
        },
        "boundaries": {
            "inlet": {"velocity": ["1 - y^2", 0]}, "outlet": "outflow", "middle": "mirror",
            "unnamed": "no-slip",
        },
        "viscosity": viscosity,
        "far": ["outlet"],
    }  # fmt: skip


def half_cylinder() -> Rows:
    for size, published in ((40, 0.0468 + 0.7451j), (20, 0.048335 + 0.74989j)):
        box = {"upstream": size, "downstream": 2 * size, "side": size}
        overrides = [f"mesh.parameters.{name}={value}" for name, value in box.items()]
        config = load_config(ROOT / "configs" / "examples" / "half-cylinder.yaml", overrides)
        document = config.model_dump(exclude_defaults=True) | {"far": ALL_ROUND}
        yield f"L = {size}", solved(document, published), 0.0457 + 0.7415j - published


def partly_far() -> Rows:
    """The half cylinder with some boundaries held. These meshes differ, by a little noise."""

    def box(side: str, far: list[str], sizes: dict[str, int]) -> CaseResult:
        config = body(1, viscosity=1 / 60, side=side) | {"far": far}
        sizes = {"size": 2, "upstream": 10, "downstream": 30, "side": 10} | sizes
        config["mesh"] = {"file": ROOT / "meshes" / "half-body.geo", "parameters": sizes}
        config["boundaries"]["body"] = config["boundaries"].pop("unnamed")
        return solved(config, 0.05 + 0.77j)

    for side in ("outflow", "slip"):
        for far, larger in (
            (["side", "outlet"], {"downstream": 120, "side": 120}),
            (["inlet"], {"upstream": 60}),
        ):
            case = box(side, far, {})
            truth = box(side, far, larger).leading - case.leading
            yield f"L = 10, side: {side}, far: {', '.join(far)}", case, truth


def in_boxes(make: Callable[[int], Config], near: complex, rings: tuple[int, ...]) -> Rows:
    largest = solved(make(6), near)  # L = 160
    limit = largest.leading + (largest.domain_error or 0)
    for count in rings:
        case = solved(make(count), near)
        yield f"L = {5 * 2 ** (count - 1)}", case, limit - case.leading


def square() -> Rows:
    make = partial(body, viscosity=1 / 50, side="slip", square=1, size=1.5)
    yield from in_boxes(make, 0.02 + 0.66j, (1, 2, 3))


def sphere() -> Rows:
    def make(rings: int) -> Config:
        config = body(rings, viscosity=1 / 230, side="slip", size=1.2)
        config["boundaries"]["middle"] = "axis"
        return config | {"coordinates": "axisymmetric", "spectrum": {"wavenumbers": [1]}}

    yield from in_boxes(make, 0.03, (1, 2))


def confined() -> Rows:
    near, make = 2.13j, partial(channel, viscosity=1 / 124)
    limit = solved(make(-4, 12), near).leading
    for end in (2, 2.5, 3, 3.5, 4, 5, 6):
        case = solved(make(-4, end), near)
        yield f"outlet at {end}", case, limit - case.leading
    for start in (-1, -1.5, -2):
        case = solved(make(start, 12) | {"far": ["inlet"]}, near)
        yield f"inlet at {start}", case, limit - case.leading


FLOWS = {
    "half-cylinder": half_cylinder,
    "partly-far": partly_far,
    "square": square,
    "sphere": sphere,
    "confined": confined,
}


def main(names: list[str]) -> None:
    lines = [
        "| flow | box | true error | `domain_error` | miss | Re within bounds |",
        "|---|---|---|---|---|---|",
    ]
    for name in names or FLOWS:
        for box, case, truth in FLOWS[name]():
            assert case.domain_doubt
            found, (low, high) = case.domain_error, case.domain_doubt.bounds
            cells = ["not trusted", ""]
            if found is not None:
                cells = [f"{found:.2e}", f"{abs(found / truth - 1):.2f}"]
            held = "yes" if low <= truth.real <= high else "no"
            lines.append(f"| {' | '.join([name, box, f'{truth:.2e}', *cells, held])} |")
    print("\n".join(lines).replace("j", "i"))


if __name__ == "__main__":
    main(sys.argv[1:])
