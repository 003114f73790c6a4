"""Running the shipped configs, and writing tables."""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scripts.launch import python_on

ROOT = Path(__file__).parents[2]
PAPER_CRITICAL = {"step": 220.5, "obstacle": 186}


@dataclass(frozen=True)
class Runner:
    folder: Path
    level: int
    ranks: int

    def run(self, name: str, command: str, config: str, *settings: str) -> dict[str, Any]:
        """The summary of one study: on that very mesh, unless the settings ask for its error."""
        return self._run(name, command, ROOT / "configs" / f"{config}.yaml", *settings)

    def posed(self, name: str, command: str, config: dict[str, Any]) -> dict[str, Any]:
        """The same for a config that is not shipped, with no report."""
        (path := self.folder / f"{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(config))
        return self._run(name, command, path, "report=no")

    def _run(self, name: str, command: str, config: Path, *settings: str) -> dict[str, Any]:
        settings = ("mesh_error=false", *settings)
        words = ["-m", "stabcol", command, str(config)]
        words += ["--output", str(self.folder / name), *(f"--set={one}" for one in settings)]
        # The study itself knows whether the stored work is this config's.
        status = subprocess.call(python_on(self.ranks) + words, stdout=sys.stderr)
        if status:
            sys.exit(status)
        return json.loads((self.folder / name / "summary.json").read_text())

    def critical(self, flow: str) -> dict[str, Any]:
        guess = {"step": 210, "obstacle": 175}[flow]
        settings = (f"mesh.level={self.level}", f"viscosity=1/{guess}", "spectrum.count=2")
        return self.run(f"critical-{flow}", "critical", flow, *settings)

    def grid(self, flow: str, *reynolds: float) -> list[str]:
        """Settings for the paper's 1/ν. On a coarser grid they move with its critical point."""
        shift = 0.0
        if self.level != 6:
            shift = 1 / self.critical(flow)["critical_viscosity"] - PAPER_CRITICAL[flow]
        viscosities = ", ".join(f"1/{value + shift:.1f}" for value in reynolds)
        return [f"mesh.level={self.level}", f"viscosity=[{viscosities}]"]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def reynolds(case: dict[str, Any]) -> str:
    return f"{1 / case['viscosity']:.5g}"
