"""The adapted meshes, and the error against their unknowns."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from stabcol.core.arrays import Array
from stabcol.records.adaptation import FOLDER
from stabcol.records.summary import Summary
from stabcol.report.adaptation import error, is_real
from stabcol.report.plots.style import WIDTH, Plot, colour, panels
from stabcol.store.xdmf import read_fields

# By a cell's number of nodes, in VTK's order: each edge's ends, with its middle between them.
_EDGES = {
    6: "031 142 250",
    9: "041 152 263 370",
    10: "041 152 260 073 183 293",
    27: "081 192 2a3 3b0 4c5 5d6 6e7 7f4 0g4 1h5 2i6 3j7",
}


def plots(folder: Path, summary: Summary) -> Iterator[Plot]:
    if rounds := summary.cases[0].adaptation:
        yield _errors(summary)
        yield _meshes(folder, [one.unknowns for one in rounds.adaptation])


def _errors(summary: Summary) -> Plot:
    figure, (axis,) = panels()
    for n, case in enumerate(summary.cases):
        rounds = case.adaptation.adaptation if case.adaptation else ()
        errors = [error(summary, one) or np.nan for one in rounds]
        axis.plot([one.unknowns for one in rounds], errors, "o-", color=colour(n), label=case.title)
        axis.axhline(rounds[-1].tolerance, color=colour(n), linewidth=0.7, linestyle="--")
    size = "|error in Re λ|" if is_real(summary) else "|error in λ|"
    axis.set(xscale="log", yscale="log", xlabel="unknowns", ylabel=size)
    axis.legend(frameon=False)
    return (
        "adaptation",
        "The estimated error on each mesh. The dashed line is the tolerance.",
        figure,
    )


def _meshes(folder: Path, unknowns: list[int]) -> Plot:
    numbers = sorted({1, (len(unknowns) + 1) // 2, len(unknowns)})
    stored = [read_fields(folder / FOLDER / f"round-{number}") for number in numbers]
    points = stored[-1]["points"]
    low, high = points.min(axis=0), points.max(axis=0)
    # The close-up holds the middle half of the last mesh's nodes.
    near = np.quantile(points, [0.25, 0.75], axis=0)[:, :2]
    reach = np.ptp(near, axis=0).max()
    shape = np.clip((high - low)[1] / (high - low)[0], 0.15, 1)
    columns = 1 if shape < 0.4 else 2
    figure, axes = panels(
        len(numbers) // columns + 1, columns, 0.9 * WIDTH * shape / columns + 0.55
    )
    if len(axes) > len(numbers) + 1:
        axes.pop().remove()
    titles = [f"round {number}: {unknowns[number - 1]:,} unknowns" for number in numbers]
    for axis, mesh, title in zip(axes, [*stored, stored[-1]], [*titles, "closer"], strict=True):
        axis.add_collection(
            LineCollection(list(_edges(mesh)), color="black", linewidth=0.2, rasterized=True)
        )
        axis.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", title=title)
    half = np.minimum(0.5 * reach * np.array([1, shape]), (high - low)[:2] / 2)
    centre = np.median(points, axis=0)[:2].clip(low[:2] + half, high[:2] - half)
    axes[-1].set(xlim=centre[0] + [-half[0], half[0]], ylim=centre[1] + [-half[1], half[1]])
    caption = "The given mesh, and the adapted ones."
    if high[2] > low[2]:
        caption += " Shown are the cells that the plane halfway along z cuts, as seen along z."
    return "meshes", caption, figure


def _edges(mesh: dict[str, Array]) -> Array:
    """(edge, node, x and y)."""
    points, cells = mesh["points"], mesh["cells"]
    heights = points[cells, 2] - (points[:, 2].min() + points[:, 2].max()) / 2
    cells = cells[(heights.min(axis=1) <= 0) & (heights.max(axis=1) >= 0)]
    table = [[int(digit, 36) for digit in edge] for edge in _EDGES[cells.shape[1]].split()]
    edges = cells[:, table].reshape(-1, 3)
    return points[edges[np.unique(edges[:, 1], return_index=True)[1]], :2]
