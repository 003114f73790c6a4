"""A cloud of a million points on its way to the level-6 step's nodes, against U and a tenth of it.

Each time is taken in a fresh process, and covers reading the HDF5 file, interpolating and checking.
"""

import sys
import time
from collections.abc import Iterator
from statistics import median

import h5py
import numpy as np

from scripts.benchmarks.harness import launch, probe, row, scratch

_CONFIG = "configs/step.yaml"


def cloud() -> Iterator[str]:
    unit, found = median(probe("direct_nodes", _CONFIG, "viscosity=1/210")), []
    for count in (0, 10**5, 10**6):
        with scratch() as folder:
            _write(path := str(folder / "cloud.h5"), count)
            output, _, peak = launch(["-m", "scripts.benchmarks.given", *[path] * bool(count)])
        found.append((float(output.splitlines()[-1]), peak))
    (tenth, _), (seconds, gigabytes) = np.array(found[1:]) - found[0]
    yield row("a million points reach 117,000 unknowns", seconds / unit, "U", at_most=10)
    yield row("a million points: further memory", gigabytes, "GB", at_most=1)
    yield row("a million points: time against a tenth", seconds / tenth, "×", at_most=12)


def _write(path: str, count: int) -> None:
    from stabcol.mesh.channels import step_mesh

    corners = step_mesh(4).points
    low, size = corners.min(axis=0) - 0.1, np.ptp(corners, axis=0) + 0.2
    x, y = (low + size * np.random.default_rng(0).random((count, 2))).T
    with h5py.File(path, "w") as file:
        file.update(x=x, y=y, u=1 - y**2, v=np.sin(x) / 10)


def _posing_seconds(*path: str) -> float:
    from stabcol import load_config
    from stabcol.job.problem import build_problem

    config = load_config(_CONFIG, [f"base_flow.file={one}" for one in path])
    start = time.perf_counter()
    build_problem(config)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(_posing_seconds(*sys.argv[1:]))
