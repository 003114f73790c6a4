"""Peak memory against the forecast that `stabcol check` prints, with every default on.

    python -m scripts.benchmarks.memory [FLOW]...    runs only the flows named

A run is ended if it passes a cap, so that a wrong forecast cannot take the machine with it. The cap
is half as much again as the forecast. These figures hold on a busy machine too.
"""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from scripts.benchmarks.harness import ROOT, scratch

FLOWS = {path.stem: path for path in sorted((ROOT / "configs" / "examples").glob("*.yaml"))}
FLOWS["open-cavity"] = Path(__file__).with_name("open-cavity.yaml")
_COMMANDS = {"cavity-3d": "collocate", "uncertain-step": "collocate"}  # else spectrum
_OPEN_CAVITY = 0.000425 + 7.49280j
_LEAST, _MOST, _CAP = 0.5, 1.1, 1.5  # times the forecast


def forecast(names: Sequence[str] = ()) -> Iterator[str]:
    for name in names or FLOWS:
        steady, oscillating = _forecasts(FLOWS[name])
        with scratch() as folder:
            command = _COMMANDS.get(name, "spectrum")
            peak = _peak([command, str(FLOWS[name]), "--output", str(folder)], _CAP * oscillating)
            if not (folder / "summary.json").exists():
                yield f"| {name}: ended unfinished at {peak:.2f} GB | | | **missed** |"
                continue
            case = json.loads((folder / "summary.json").read_text())["cases"][0]
        value = complex(*case["eigenvalues"][0])
        expected = oscillating if value.imag else steady
        outcome = "met" if _LEAST <= peak / expected <= _MOST else "**missed**"
        note = ", with the split mesh left out" * bool(case["mesh_doubt"]["out_of_memory"])
        yield (
            f"| {name}: peak memory of {peak:.2f} GB{note}, over the forecast | "
            f"{peak / expected:.2f} × | {_LEAST} to {_MOST} × | {outcome} |"
        )
        if name == "open-cavity":
            outcome = "met" if abs(value - _OPEN_CAVITY) < 1e-5 else "**missed**"
            yield f"| {name}: λ | {value:.6f} | {_OPEN_CAVITY:.6f} | {outcome} |"


def _forecasts(config: Path) -> tuple[float, float]:
    """In GB, for a first mode that is steady and for one that oscillates."""
    command = [sys.executable, "-m", "stabcol", "check", str(config)]
    text = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stdout
    found = re.search(r"^memory: about (\S+) GB(?:, or (\S+) GB)?", text, re.MULTILINE)
    assert found
    return float(found[1]), float(found[2] or found[1])


def _peak(arguments: list[str], cap: float) -> float:
    """The most resident memory of a run and its child processes together, in GB."""
    command, peak = [sys.executable, "-m", "stabcol", *arguments], 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=ROOT) as process:
        while process.poll() is None:
            together = sum(_status(pid, "VmRSS") for pid in _family(process.pid))
            if (peak := max(peak, together, _status(process.pid, "VmHWM"))) > cap:
                process.kill()
            time.sleep(0.05)
    return peak


def _family(pid: int) -> Iterator[int]:
    yield pid
    with suppress(OSError):
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            yield from _family(int(child))


def _status(pid: int, kind: str) -> float:
    """In GB; 0 once the process has ended."""
    with suppress(OSError):
        if found := re.search(rf"{kind}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1024 / 1e9
    return 0.0


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(FLOWS):
        sys.exit(f"no such flow: {', '.join(unknown)}. Choose from: {', '.join(FLOWS)}.")
    for line in forecast(sys.argv[1:]):
        print(line, flush=True)
