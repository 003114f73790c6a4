"""The same runs here and in the checkout that STABCOL_BASELINE names, in alternating pairs."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from scripts.benchmarks.harness import ROOT, Run, row, run, scratch

_PAIRS = 2
_SHOWN = 0.3  # seconds; a shorter stage is mostly noise
_SQUARE = ("viscosity=1/800", "mesh.parameters={nx: 24, ny: 24, grading: 0.2}", "spectrum.count=1")
_STEPS = ("transient.runs=none", "transient.phase1.steps=100", "transient.phase2.steps=50")
RUNS = {
    "the step": ("collocate", "step", "mesh.level=5", "viscosity=1/220", "mesh_error=true"),
    "its transient": ("transient", "transient/step", "mesh.level=5", "viscosity=1/210", *_STEPS),
    "waves": ("spectrum", "examples/cavity", *_SQUARE, "spectrum.wavenumbers=[4, 15]"),
    "swirl": ("spectrum", "examples/taylor-couette", "mesh_error=true"),
    "a cube": ("spectrum", "examples/cavity-3d", "spectrum.count=1"),
}


def _run(name: str, folder: Path, checkout: Path) -> Run:
    command, config, *settings = RUNS[name]
    return run(command, config, folder, "report=no", *settings, checkout=checkout)


def against() -> Iterator[str]:
    """Each figure is the least of its runs. The first run, with an empty cache, compiles."""
    if not (other := os.environ.get("STABCOL_BASELINE")):
        print("Set STABCOL_BASELINE to another checkout to compare with it.", file=sys.stderr)
        return
    checkouts, compiling = (ROOT, Path(other)), [0.0, 0.0]
    with scratch() as folder:
        for name in RUNS:
            runs: tuple[list[Run], list[Run]] = [], []
            for turn in range(1 + _PAIRS):
                for side, checkout in enumerate(checkouts):
                    with patch.dict(os.environ, XDG_CACHE_HOME=str(folder / f"cache-{side}")):
                        runs[side].append(_run(name, folder / f"{name}{turn}{side}", checkout))
            for side, (first, *later) in enumerate(runs):
                compiling[side] += first.wall - min(one.wall for one in later)
            ours, theirs = (own[1:] for own in runs)
            for stage in theirs[0].seconds:
                now, before = (min(r.seconds.get(stage, 0) for r in own) for own in (ours, theirs))
                if before > _SHOWN:
                    yield row(f"{name}: '{stage}', against {before:.3g} s", now / before, "×")
            now, before = (min(one.gigabytes for one in own) for own in (ours, theirs))
            yield row(f"{name}: peak memory", now / before, "×", at_most=1.05)
    measure = f"compiling all their forms, against {compiling[1]:.3g} s"
    yield row(measure, compiling[0] / compiling[1], "×", at_most=1.5)
