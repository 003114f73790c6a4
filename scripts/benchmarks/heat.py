"""What a temperature costs in the lid-driven square, and the onset of convection in a square."""

from collections.abc import Iterator

from scripts.benchmarks.harness import peer, row, run, scratch

_SQUARE = ("viscosity=1/1000", "mesh.parameters={nx: 40, ny: 40, grading: 0.2}", "report=no")
_WALLS = "boundaries: {bottom: {temperature: 1}, top: {temperature: 0}}"
_HEAT = f"heat={{diffusivity: 1/710, buoyancy: [0, 0.1], {_WALLS}}}"
_FROM_BELOW = (
    *("mesh.parameters={nx: 14, ny: 14, grading: 0.5}", "parameters.Ra=2000", "report=no"),
    f"heat={{diffusivity: 1, buoyancy: [0, Ra*Pr], {_WALLS}}}",
    *("critical.parameter=Ra", "spectrum.count=1"),
)
_PEERS = {"pyoomph": "14", "transiflow": "64"}  # cells a side
_ONSET = 2585.019  # by a spectral calculation


def cost() -> Iterator[str]:
    with scratch() as folder:
        for turn in range(2):  # The first compiles.
            plain, heated = (
                run("spectrum", "examples/cavity", folder / f"{turn}{len(more)}", *_SQUARE, *more)
                for more in ((), (_HEAT,))
            )
            onset = run("critical", "examples/side-heated-square", folder / f"{turn}", *_FROM_BELOW)
        peers = {name: peer(folder, f"{name}_square", cells) for name, cells in _PEERS.items()}
    time = heated.seconds["spectrum"] / plain.seconds["spectrum"]
    yield row("a heated flow's search, against the unheated one", time, "×", at_most=2.5)
    yield row("its peak memory", heated.gigabytes / plain.gigabytes, "×", at_most=2.5)
    yield row("`critical` on the square heated from below: whole process", onset.wall, "s")
    error = abs(onset.summary["critical_value"] / _ONSET - 1)
    yield row("its error in Ra", error, "relative", at_most=1e-4)
    for name, found in peers.items():
        if found:
            yield row(f"{name}: its error in Ra", abs(found[0] / _ONSET - 1), "relative")
            yield row(f"our time against {name}'s", onset.wall / found[1], "×", at_most=1)
