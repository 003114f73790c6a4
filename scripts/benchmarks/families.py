"""The lid-driven square over spanwise wavenumbers: a sweep, and the critical point.

With STABCOL_BASELINE set to another checkout's folder, the same configs run there too, in pairs.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import h5py

from scripts.benchmarks.harness import ROOT, Run, row, run, scratch

_CAVITY = ("viscosity=1/800", "mesh.parameters={nx: 16, ny: 16, grading: 0.2}")
_PLAIN = ("report=no", "spectrum.adjoints=1", "spectrum.count=1")
_RANGE = "spectrum.wavenumbers={from: 0, to: 25}"
_COLD = (4, 12, 20)


def _cavity(
    command: str, folder: Path, *settings: str, ranks: int = 1, checkout: Path = ROOT
) -> Run:
    settings = (*_CAVITY, *_PLAIN, *settings)
    return run(command, "examples/cavity", folder, *settings, ranks=ranks, checkout=checkout)


def _baseline(folder: Path) -> Path | None:
    """The other checkout, once it has compiled its forms."""
    if not (name := os.environ.get("STABCOL_BASELINE")):
        return None
    _cavity("spectrum", folder / "compile there", "spectrum.wavenumbers=4", checkout=Path(name))
    return Path(name)


def _searching(one: Run) -> float:
    return one.seconds["spectrum"] + one.seconds.get("follow", 0)


def _steps(one: Run) -> int:
    """Of Arnoldi's method, in all its searches."""
    steps = 0
    for path in one.folder.glob("checkpoint/**/spectrum.h5"):
        with h5py.File(path) as file:
            steps += int(file["steps"][()])
    return steps


def sweep() -> Iterator[str]:
    """`spectrum`. The growth rate has several peaks, and the time includes following them."""
    with scratch() as folder:
        _cavity("spectrum", folder / "compile", "spectrum.wavenumbers=4")
        few = _cavity("spectrum", folder / "few", "spectrum.wavenumbers=[4, 12]")
        alone = (_cavity("spectrum", folder / f"{k}", f"spectrum.wavenumbers={k}") for k in _COLD)
        cold, swept = mean(map(_searching, alone)), _cavity("spectrum", folder / "sweep", _RANGE)
        families = len(swept.summary["cases"][0]["families"])
        each = (_searching(swept) - cold) / (families - 1)
        measure = f"each later wavenumber of {families}, against a cold search for 1"
        yield row(measure, each / cold, "×", at_most=0.5)
        yield row("the whole sweep from 0 to 25", _searching(swept) / cold, "cold searches")
        if baseline := _baseline(folder):
            before = _cavity("spectrum", folder / "before", _RANGE, checkout=baseline)
            yield row(
                "the sweep, against the baseline", _searching(swept) / _searching(before), "×"
            )
        every = _cavity("spectrum", folder / "all", "spectrum.wavenumbers=all")
        measure = (
            f"`all`, up to k = {every.summary['cases'][0]['sweep']['bound']:g}, against 0 to 25"
        )
        yield row(measure, _searching(every) / _searching(swept), "×")
        shared = _cavity("spectrum", folder / "shared", _RANGE, ranks=2)
    speed = _searching(swept) / _searching(shared)
    yield row("the sweep on 2 ranks", speed, "× as fast", at_least=1.7)
    growth = swept.gigabytes / few.gigabytes
    yield row(f"peak memory of {families} families against 2", growth, "×", at_most=1.1)


def onset() -> Iterator[str]:
    """`critical`, from a guess at which the leading mode is not the first to cross."""
    settings = _RANGE, "viscosity=1/700", "spectrum.count=2"
    with scratch() as folder:
        _cavity("spectrum", folder / "compile", "spectrum.wavenumbers=4")
        now = _cavity("critical", folder / "now", *settings)
        yield row("`critical` with k from 0 to 25", now.seconds["total"], "s")
        yield row("its searches", _steps(now), "Arnoldi steps")
        if baseline := _baseline(folder):
            before = _cavity("critical", folder / "before", *settings, checkout=baseline)
            share = now.seconds["total"] / before.seconds["total"]
            yield row("its time, against the baseline", share, "×", at_most=0.5)
            yield row("its steps, against the baseline", _steps(now) / _steps(before), "×")
            change = now.summary["critical_value"] / before.summary["critical_value"] - 1
            yield row("its critical value's change", abs(change), "relative", at_most=3e-6)
