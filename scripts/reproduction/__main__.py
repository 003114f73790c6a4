"""Make each part's runs and write its tables to PART.md. Figures are in each run's plots/.

A run that is stopped resumes, and one that has finished is not solved again.
"""

import argparse
from pathlib import Path

from scripts.reproduction import (
    families,
    heat,
    mesh_error,
    parameters,
    published,
    steady,
    transients,
)
from scripts.reproduction.runner import Runner

PAPER = {
    "eigenvalues": steady.eigenvalues,
    "critical": steady.critical,
    "spectra": steady.spectra,
    "clouds": steady.clouds,
    "direct": steady.fast_against_direct,
    "mesh": steady.mesh_study,
    "growth": transients.growth,
    "step": transients.step,
    "obstacle": transients.obstacle,
    "tight": transients.tight,
}
PARTS = {
    **PAPER,
    "published": published.all_flows,
    "waves": families.convergence,
    "onsets": families.onsets,
    "heat": heat.onsets,
    "mesh-error": mesh_error.effectivity,
    "one-parameter": parameters.against_critical,
    "monte-carlo": parameters.against_monte_carlo,
    "derivative": parameters.wake,
    "ranks": steady.many_ranks,
    "parameter-ranks": parameters.many_ranks,
}

parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"from {', '.join(PARTS)}")
parser.add_argument("--laptop", action="store_true", help="the paper alone, on level 4")
parser.add_argument("-n", type=int, default=1, metavar="RANKS")
parser.add_argument("--output", type=Path, metavar="DIR", help="results/reproduce by default")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")

level = 4 if arguments.laptop else 6
folder = (arguments.output or Path("results/reproduce")) / f"level-{level}"
runner = Runner(folder.absolute(), level, arguments.n)
for name in arguments.parts or (PAPER if arguments.laptop else PARTS):
    text = "\n\n".join([f"## {name}", *PARTS[name](runner)]) + "\n"
    (folder / f"{name}.md").write_text(text, encoding="utf-8")
    print(text, flush=True)
