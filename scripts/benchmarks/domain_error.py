"""The estimate of the domain's error, against U."""

from collections.abc import Iterator
from statistics import median

from scripts.benchmarks.harness import probe, row, run, scratch

# The step's outlet is too far off to matter. The obstacle's duct is lengthened and solved again.
_FLOWS = {"step": "viscosity=1/220", "obstacle": "viscosity=1/185.6"}
_SETTINGS = ("far=outlet", "report=no", "spectrum.adjoints=1")


def estimate() -> Iterator[str]:
    with scratch() as folder:
        run("spectrum", "quick", folder / "warm", *_SETTINGS)  # Forms are compiled once.
        for flow, viscosity in _FLOWS.items():
            nodes = probe("direct_nodes", f"configs/{flow}.yaml", viscosity)
            runs = [
                run("spectrum", flow, folder / f"{flow}{n}", viscosity, *_SETTINGS)
                for n in range(3)
            ]
            unit = median(nodes + probe("direct_nodes", f"configs/{flow}.yaml", viscosity))
            cost = median(one.seconds["domain_error"] for one in runs) / unit
            method = runs[0].summary["cases"][0]["domain_doubt"]["parts"][0]["method"]
            target = 0.5 * (flow == "step")
            yield row(f"{flow}: stage 'domain_error' ({method})", cost, "U", at_most=target)
