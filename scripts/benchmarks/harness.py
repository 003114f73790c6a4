"""Timed runs of stabcol, the unit U, and rows of the table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scripts.launch import python_on

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: dict[str, Any]
    wall: float  # the whole process, imports included
    gigabytes: float  # the peak of the largest process

    @property
    def seconds(self) -> dict[str, float]:
        return self.summary["seconds"]


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def launch(
    arguments: list[str], ranks: int = 1, checkout: Path = ROOT, python: str | None = None
) -> tuple[str, float, float]:
    """Run Python on as many cores as ranks: its output, wall time and peak memory in GB."""
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:ranks]))
    command = ["taskset", "-c", cores, *([python] if python else python_on(ranks)), *arguments]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=checkout) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return output, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def run(
    command: str, config: str, folder: Path, *settings: str, ranks: int = 1, checkout: Path = ROOT
) -> Run:
    """The mesh's error has a row of its own, so it is estimated only if the settings ask."""
    settings = ("mesh_error=false", *settings)
    overrides = [word for setting in settings for word in ("--set", setting)]
    arguments = ["-m", f"stabcol.{command}", f"configs/{config}.yaml", "--output", str(folder)]
    _, wall, gigabytes = launch(arguments + overrides, ranks, checkout)
    return Run(folder, json.loads((folder / "summary.json").read_text()), wall, gigabytes)


def probe(name: str, *arguments: str) -> Any:
    """The result of a function in probes.py, run alone on one core."""
    return json.loads(launch(["-m", "scripts.benchmarks.probes", name, *arguments])[0])


def peer(folder: Path, *arguments: str) -> tuple[Any, float] | None:
    """The result and the time of a run in peers.py, if PEER_PYTHON names a Python for it.

    It runs twice in the folder, and the first compiles.
    """
    if not (python := os.environ.get("PEER_PYTHON")):
        return None
    words = [str(Path(__file__).with_name("peers.py")), *arguments]
    output, wall, _ = [launch(words, checkout=folder, python=python) for _ in range(2)][-1]
    return json.loads(output.rpartition("RESULT")[2].splitlines()[0]), wall


def row(measure: str, value: float, unit: str, *, at_most: float = 0, at_least: float = 0) -> str:
    target = f"≤ {at_most:g} {unit}" if at_most else f"≥ {at_least:g} {unit}" if at_least else ""
    met = value <= at_most if at_most else value >= at_least
    outcome = target and ("met" if met else "**missed**")
    return f"| {measure} | {value:.3g} {unit} | {target} | {outcome} |"
