"""The cylinder at Re 100: the eigenvalue of its time mean, beside its shedding frequency.

Run `python -m scripts.mean_flow [FOLDER] [SIZE]`. SIZE multiplies the cells' sizes. The mean should
be near neutral, with Im λ at 0.988 of the shedding frequency (nekStab's example).
"""

import sys
from pathlib import Path

from stabcol import load_config  # isort: skip  # Before NumPy, to limit BLAS's threads.

import numpy as np

from stabcol.spectrum import spectrum
from stabcol.store.history import read_run
from stabcol.transient import transient

_CONFIG = Path(__file__).parents[1] / "configs" / "examples" / "cylinder-wake.yaml"
_SHEDDING = (
    "transient={start: steady, mean_from: 80, snapshot_every: 0, checkpoint_every: 200}",
    "transient.phase2={steps: 100000, end_time: 170, max_dt: 0.1, tolerance: 0.01}",
    "transient.runs=[{name: shedding, potential: 0.3*exp(-2*(x - 3)^2 - 2*y^2)}]",
    "perturbation.modes=2",
)


def _frequency(history: Path) -> float:
    """Over the last five periods, from the times at which the mode's amplitude rises through 0."""
    columns = read_run(history)
    times, signal = columns["time"], columns["amplitude"]
    rises = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))[[-6, -1]]
    first, last = (np.interp(0, signal[i : i + 2], times[i : i + 2]) for i in rises)
    return 10 * np.pi / (last - first)


def main(folder: str = "results/mean-flow", size: str = "1") -> None:
    flow = ("viscosity=1/100", f"mesh.parameters.size={size}", "mesh_error=false", "report=false")
    transient(load_config(_CONFIG, [*flow, *_SHEDDING], output=Path(folder, "run")))
    mean = Path(folder, "run", "case-1", "mean-shedding.xdmf").absolute()
    given = load_config(_CONFIG, [*flow, f"base_flow.file={mean}"], output=Path(folder, "mean"))
    value = complex(*spectrum(given).summary["cases"][0]["eigenvalues"][0])
    frequency = _frequency(Path(folder, "run", "checkpoint", "case-1", "run-shedding.csv"))
    print(f"shedding at {frequency:.4f}; the mean has λ = {value:.4f}")
    print(f"Im λ over the shedding frequency: {value.imag / frequency:.4f} (published: 0.988)")


if __name__ == "__main__":
    main(*sys.argv[1:])
