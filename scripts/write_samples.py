"""Write the stored files that later releases must open: python write_samples.py ARCHIVE.tar.xz

Run it with the release whose format is wanted on PYTHONPATH. Each sample is a config and its
output folder; those named killed-… are stopped half way by SIGKILL. A sample's name begins with
its command.
"""

import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

FLOW = {"mesh": {"geometry": "obstacle", "level": 4}, "viscosity": "1/162", "report": False}
FLOW |= {"spectrum": {"count": 2}, "perturbation": {"modes": 3, "sigma": 1e-2}}
FLOW |= {"collocation": {"method": "direct", "samples": 1000, "checks": 1}}
STEPS = {"phase1": {"steps": 30}, "phase2": {"steps": 40}, "runs": ["none", "lively"]}
STEPS |= {"checkpoint_every": 10, "snapshot_every": 50}
SIDES = {"left": "no-slip", "right": "no-slip", "bottom": "no-slip", "top": {"velocity": [1, 0]}}
CAVITY = {"mesh": {"file": "rectangle.geo", "parameters": {"nx": 10, "ny": 10, "grading": 0.3}}}
CAVITY |= {"boundaries": SIDES, "viscosity": "1/500"}
CAVITY |= {"spectrum": {"count": 2, "wavenumbers": {"from": 0, "to": 20, "points": 4}}}
UNCERTAIN = {"parameters": {"Re": {"uniform": [150, 160]}}, "viscosity": "1/Re"}
UNCERTAIN |= {"perturbation": None, "collocation": {"samples": 1000, "checks": 1}}
EXTRA = {
    "spectrum": {},
    "critical": {},
    "collocate": {},
    "transient": {"transient": STEPS},
    "nonmodal": {"nonmodal": {"eigenvalues": 4, "times": 1, "frequencies": 2, "cloud": False}},
    "spectrum-waves": CAVITY,
    "collocate-parameters": UNCERTAIN,
}
HALF_WAY: dict[str, Callable[[Path], bool]] = {
    "collocate": lambda out: sum(p.read_text().count("\n") for p in out.rglob("*.jsonl")) >= 12,
    "transient": lambda out: any(out.glob("case-1/snapshots/run-lively/0*.h5")),
    "critical": lambda out: len(list(out.rglob("steady.h5"))) >= 2,
    "spectrum-waves": lambda out: len(list(out.rglob("spectrum.h5"))) >= 3,
}


def write(folder: Path, name: str, sample: str) -> None:
    config = {**FLOW, **EXTRA[sample], "output": name}
    config = {key: value for key, value in config.items() if value is not None}
    (folder / f"{name}.yaml").write_text(json.dumps(config))
    words = [sys.executable, "-m", "stabcol", sample.partition("-")[0], f"{name}.yaml"]
    with subprocess.Popen(words, cwd=folder) as process:
        while name != sample and process.poll() is None:
            if HALF_WAY[sample](folder / name):
                process.kill()
            time.sleep(0.005)
    if (process.returncode == 0) != (name == sample):
        sys.exit(f"{name} ended with status {process.returncode}")


with tempfile.TemporaryDirectory() as scratch, tarfile.open(sys.argv[1], "w:xz") as archive:
    shutil.copy(Path(__file__).parents[1] / "meshes" / "rectangle.geo", scratch)
    for study in EXTRA:
        write(Path(scratch), study, study)
    for study in HALF_WAY:
        write(Path(scratch), f"killed-{study}", study)
    archive.add(scratch, ".")
