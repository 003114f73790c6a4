"""The way to a critical point, and the neutral curve beyond it."""

from collections.abc import Iterator

import numpy as np

from stabcol.records.critical import Onset
from stabcol.report.plots.style import Plot, panels


def plots(onset: Onset | None) -> Iterator[Plot]:
    if onset:
        yield _crossing(onset)
    if onset and len(onset.neutral_curve or ()) > 1:
        yield _neutral_curve(onset)


def _crossing(onset: Onset) -> Plot:
    figure, (axis,) = panels()
    for method, marker, label in (("search", "o", "rightmost"), ("follow", "+", "followed")):
        solves = [one for one in onset.solves if one.method == method]
        points = np.array([(one.place, one.eigenvalue.real) for one in solves]).reshape(-1, 2)
        axis.plot(*points.T, marker, fillstyle="none", label=label)
    axis.axhline(0, color="black", linewidth=0.7, linestyle="--")
    axis.set(xlabel=onset.name, ylabel="Re λ")
    axis.legend(frameon=False)
    return "crossing", "The solves that found the critical point.", figure


def _neutral_curve(onset: Onset) -> Plot:
    figure, (axis,) = panels()
    curve = np.array([(one.value, one.wavenumber) for one in onset.neutral_curve or ()])
    axis.plot(*curve.T, ".-", label="Re λ = 0")
    axis.plot(onset.place, onset.critical_wavenumber or 0, "o", fillstyle="none", label="onset")
    axis.set(xlabel=onset.name, ylabel="k")
    axis.legend(frameon=False)
    caption = (
        f"The critical mode's neutral curve. It grows for {onset.name} {onset.critical_side} the "
        "curve. Other modes' curves are not drawn."
    )
    return "neutral-curve", caption, figure
