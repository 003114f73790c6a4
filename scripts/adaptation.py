"""The table of docs/adaptation.md: python scripts/adaptation.py FOLDER [FLOW[=TOLERANCE,…] …].

Each flow is adapted to each tolerance, and its error is measured against a reference. Where none is
known, that is the split mesh's eigenvalue in a run with a fifth of the smallest tolerance. Finished
runs in FOLDER are resumed. The exit status is 1 if an error passes its tolerance.
"""

import sys
from pathlib import Path

from stabcol.config import load_config
from stabcol.spectrum import spectrum

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "configs" / "examples"
# A config, what to set in it, the tolerances and the reference.
FLOWS = {
    # Extrapolated from uniform meshes, to 2e-6.
    "confined": (
        ROOT / "scripts/flows/confined.yaml",
        [],
        [1e-3, 1.2e-4, 3e-5],
        0.001444 + 2.136687j,
    ),
    # From adapted meshes of up to 40,000 unknowns, to 3e-7.
    "half-step": (ROOT / "scripts/flows/half-step.yaml", [], [1e-4, 2e-5, 5e-6], -2.7655e-3),
    "half-cylinder": (EXAMPLES / "half-cylinder.yaml", [], [1e-3, 2e-4, 4e-5], None),
    "sphere": (
        EXAMPLES / "sphere.yaml",
        ["mesh.parameters.size=2", "spectrum.count=1", "spectrum.wavenumbers=[1]"],
        [1e-3, 2e-4, 4e-5],
        None,
    ),
    "plate": (ROOT / "tests/data/flows/interior-wall/with.yaml", [], [1e-2, 2e-3, 4e-4], None),
    # Orszag (1971).
    "poiseuille": (
        EXAMPLES / "poiseuille.yaml",
        ["mesh.parameters.nx=16", "mesh.parameters.ny=16", "spectrum.count=1"],
        [1e-3, 2e-4, 4e-5],
        0.00373967 + 0.23752649j,
    ),
}


def adapted(folder: Path, name: str, tolerance: float) -> dict:
    path, settings, *_ = FLOWS[name]
    overrides = [*settings, f"mesh.adapt={tolerance}", "report=false"]
    config = load_config(path, overrides, output=folder / f"{name}-{tolerance:g}")
    return spectrum(config).summary["cases"][0]


def main(folder: Path, wanted: list[str]) -> int:
    print("| flow | tolerance | rounds | unknowns | true error | estimate over it |")
    print("|---|---|---|---|---|---|")
    missed = 0
    for name, _, given in (word.partition("=") for word in wanted or FLOWS):
        tolerances, exact = [float(one) for one in given.split(",") if one], FLOWS[name][3]
        tolerances = tolerances or FLOWS[name][2]
        if exact is None:
            finest = adapted(folder, name, min(tolerances) / 5)
            exact = complex(*finest["mesh_doubt"]["estimate"]["refined_eigenvalue"])
        for tolerance in tolerances:
            rounds = adapted(folder, name, tolerance)["adaptation"]
            value, estimate = (complex(*rounds[-1][key]) for key in ("eigenvalue", "mesh_error"))
            error = abs(exact - value)
            missed += error > tolerance
            sizes = f"{len(rounds)} | {rounds[-1]['unknowns']:,}"
            errors = f"{error:.1e} | {abs(estimate) / error:.2f}"
            print(f"| {name} | {tolerance:g} | {sizes} | {errors} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
