"""The resolvent of the flow past the obstacle: the cost of three gains, and a sweep on 2 ranks."""

from collections.abc import Iterator

from scripts.benchmarks.harness import probe, row, run, scratch

_CONFIG = "obstacle"
_FLOW = ("mesh.level=6", "viscosity=1/150")
_SWEEP = (
    "nonmodal={cloud: no, growth: no, pseudospectra: no, gains: 3}",
    "nonmodal.frequencies={from: 0.25, to: 4, points: 16}",
    "spectrum.count=1",
    "report=no",
)


def gains() -> Iterator[str]:
    for frequency, cost in probe("three_gains", f"configs/{_CONFIG}.yaml", *_FLOW).items():
        measure = f"three gains at ω = {frequency}, with {cost['solves']} solves"
        yield row(measure, cost["factorisations"], "complex factorisations", at_most=3)
    with scratch() as folder:
        one, two = (
            run("nonmodal", _CONFIG, folder / str(ranks), *_FLOW, *_SWEEP, ranks=ranks)
            for ranks in (1, 2)
        )
    speed = one.seconds["resolvent"] / two.seconds["resolvent"]
    yield row("a sweep of 16 frequencies on 2 ranks", speed, "× as fast", at_least=1.7)
