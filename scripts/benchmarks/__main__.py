"""Print the benchmark's table in Markdown."""

import argparse

from scripts.benchmarks import (
    adaptation,
    baseline,
    collocation,
    domain_error,
    families,
    given,
    growth,
    heat,
    memory,
    mesh_error,
    parameters,
    reading,
    resolvent,
    search,
    steady,
    stepping,
)

PARTS = {
    "collocate": collocation.fast_path,
    "search": search.wake,
    "open-domain": search.open_domain,
    "direct": collocation.direct_scaling,
    "modes": collocation.many_modes,
    "families": families.sweep,
    "wave-onset": families.onset,
    "mesh-error": mesh_error.estimate,
    "domain-error": domain_error.estimate,
    "parameters": parameters.with_field,
    "parameter-ranks": parameters.scaling,
    "steady": steady.cube,
    "critical": steady.onsets,
    "transient": stepping.reuse,
    "memory": stepping.memory,
    "forecast": memory.forecast,
    "reading": reading.million,
    "resolvent": resolvent.gains,
    "adaptation": adaptation.confined,
    "heat": heat.cost,
    "given": given.cloud,
    "baseline": baseline.against,
    "levels": growth.levels,
    "3d": growth.solid,
    "field": growth.unstructured_field,
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument(
    "parts", nargs="*", metavar="PART", help=f"from {', '.join(PARTS)}; all by default"
)
names = parser.parse_args().parts or list(PARTS)
if unknown := set(names) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")

print("| measure | result | target | |\n|---|---|---|---|")
for name in names:
    for row in PARTS[name]():
        print(row, flush=True)
