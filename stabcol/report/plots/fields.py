"""Scenes as figures: PyVista's pictures, or Matplotlib's without OpenGL, in labelled axes."""

import re
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from stabcol.core.arrays import Array
from stabcol.report.plots.renderer import View, render
from stabcol.report.plots.scenes import Panel, Scene
from stabcol.report.plots.streamlines import draw_streamlines, triangles
from stabcol.report.plots.style import WIDTH, Plot

_VISIBLE = 0.03  # of a field's largest size
_FRAME = (0.5, 0.75, 0.3, 0.27)  # inches around a panel: left, right, bottom, top


def field_plots(points: Array, cells: Array, scenes: list[Scene]) -> tuple[Iterator[Plot], bool]:
    """The figures, and whether PyVista drew them."""
    views = [_view(points, panel.values) for scene in scenes for panel in scene.panels]
    images = render(points, triangles(cells) if points.shape[1] == 2 else cells, views)
    drawn = zip(views, images or repeat(None), strict=False)

    def plot(scene: Scene) -> Plot:
        figure, axes = _layout(points, len(scene.panels))
        for axis, panel, (view, image) in zip(axes, scene.panels, drawn, strict=False):
            _draw(axis, points, cells, panel, view, image)
        cuts = " Cuts through the middle of the domain." if points.shape[1] == 3 else ""
        return scene.name, scene.caption + cuts, figure

    return map(plot, scenes), images is not None


def _view(points: Array, values: Array) -> View:
    # A singular corner would leave no colours for the rest.
    top = float(max(np.quantile(np.abs(values), 0.999), 0.3 * np.abs(values).max())) or 1.0
    window = np.array([points.min(axis=0), points.max(axis=0)])
    if points.shape[1] == 2 and values.any():
        active = points[np.abs(values) >= _VISIBLE * top]
        zoom = 1.5 * (np.ptp(active, axis=0) / np.ptp(window, axis=0)).max()
        height = max(3 * np.ptp(active[:, 1]), np.ptp(window[:, 0]) / 16)
        if 0 < zoom < 1 / 3:  # The field fills a small part of a large domain.
            centre = (active.min(axis=0) + active.max(axis=0)) / 2
            window = centre + zoom * (window - window.mean(axis=0))
        elif height < np.ptp(window[:, 1]) / 3:
            bottom = max(window[0, 1], active[:, 1].min() - height / 3)  # A long, thin wake.
            window[:, 1] = bottom, bottom + height
    if values.min() >= 0:
        return View(values, "viridis", (0, top), window)
    return View(values, "coolwarm", (-top, top), window)


def _layout(points: Array, count: int) -> tuple[Figure, list[Axes]]:
    """Placed by hand: automatic layouts are slow, and leave gaps around axes of a fixed shape."""
    size = np.ptp(points, axis=0)
    shape = np.clip(size[1] / size[0], 0.03, 2) if len(size) == 2 else 1
    columns = 1 if shape < 0.45 or count == 1 else 2
    rows, (left, right, bottom, top) = -(-count // columns), _FRAME
    width = WIDTH / columns - left - right
    height = min(shape * width, 4)
    cell = np.array([WIDTH / columns, height + bottom + top])
    figure = Figure(figsize=(WIDTH, rows * cell[1]))
    axes = []
    for row, column in (divmod(n, columns) for n in range(count)):
        corner = cell * [column, rows - 1 - row] + [left, bottom]
        box = np.array([corner, [width, height]]) / figure.get_size_inches()
        axes.append(figure.add_axes(tuple(box.ravel())))
    return figure, axes


def _draw(
    axis: Axes, points: Array, cells: Array, panel: Panel, view: View, image: Array | None
) -> None:
    scale = ScalarMappable(Normalize(*view.limits), view.colours)
    x, y = points[:, :2].T
    colours: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm, "rasterized": True}
    (left, bottom), (right, top) = view.window[:, :2]
    planar = points.shape[1] == 2
    if image is not None:
        axis.imshow(image, extent=(left, right, bottom, top) if planar else None)
    elif planar:
        axis.tripcolor(
            Triangulation(x, y, triangles(cells)), panel.values, shading="gouraud", **colours
        )
    else:
        offsets = np.abs(points[:, 2] - view.window[:, 2].mean())
        slab = offsets <= np.quantile(offsets, len(points) ** (-1 / 3))
        axis.scatter(x[slab], y[slab], c=panel.values[slab], marker="s", **colours)
    if planar and panel.flow is not None:
        draw_streamlines(axis, points, cells, panel.flow)
    if planar or image is None:
        axis.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    else:
        axis.set_axis_off()
    axis.set_title(
        re.sub(r"(?<=[uf†])_([xyz])$", r"$_\1$", panel.label), fontsize=9, loc="left", y=1, pad=3
    )
    axis.tick_params(labelsize=7)
    gap = 0.08 / (axis.get_position().width * WIDTH)
    bar = axis.figure.colorbar(
        scale, axis.inset_axes((1 + gap, 0, gap, 1)), ticks=view.limits, format="%.2g"
    )
    bar.ax.tick_params(labelsize=7)
