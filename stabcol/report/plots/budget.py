"""The uncertainty budget: how far Re λ is from zero, beside all that may move it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from stabcol.records.collocation import FIELD
from stabcol.records.summary import CaseResult
from stabcol.report.parameters import sources_of
from stabcol.report.plots.style import Plot, colour, panels

_MOST_SOURCES = 12
_DECADES = 6  # that the axis spans at most


@dataclass(frozen=True)
class Row:
    label: str
    shade: str
    size: float | None  # None if it is not known
    furthest: float | None = None
    sobol: float | None = None


def budget(number: int, case: CaseResult) -> Iterator[Plot]:
    estimate = case.mesh_doubt.estimate if case.mesh_doubt else None
    if not (case.collocation or case.errors):
        return
    side = "left" if case.leading.real < 0 else "right"
    inward = estimate and abs(estimate.bounds[case.leading.real < 0])
    sizes = (abs(estimate.total.real), inward) if estimate else (None, None)
    rows = [
        Row(f"Re λ, {side} of zero", "black", abs(case.leading.real)),
        Row("the mesh's error", colour(5), *sizes),
        *_domain(case),
        *_spreads(case),
    ]
    figure, (axis,) = panels(height=1.0 + 0.3 * len(rows))
    _draw(axis, rows)
    axis.set_title(case.title, loc="left", fontsize=9)
    caption = (
        f"{case.title}: the uncertainty budget. Whatever passes the dashed line can change the "
        "verdict. For an error, the bar is the estimate and the whisker its bound towards zero."
    )
    if found := case.collocation:
        caption += (
            " For a source, the bar is the standard deviation of Re λ with the others at their "
            "centres, and the whisker the furthest that its samples move Re λ towards zero. "
            "The last column is its total Sobol index."
        )
        caption += f" The field has σ = {found.largest.sigma:.3g}." * bool(found.modes)
    yield f"budget-{number}", caption, figure


def _domain(case: CaseResult) -> Iterator[Row]:
    if doubt := case.domain_doubt:
        size = None if doubt.total is None else abs(doubt.total.real)
        yield Row("the domain's error", colour(4), size, abs(doubt.bounds[case.leading.real < 0]))


def _spreads(case: CaseResult) -> Iterator[Row]:
    if not (found := case.collocation):
        return
    one, growth = found.largest, case.leading.real

    def towards_zero(low: float, high: float) -> float:
        return high - growth if growth < 0 else growth - low

    sources = sources_of(one)
    for name, own in list(sources.items())[:_MOST_SOURCES]:
        furthest = towards_zero(own.min_real, own.max_real)
        yield Row(name, colour(2 if name == FIELD else 0), own.std_real, furthest, own.total)
    if len(sources) > 1:
        furthest = towards_zero(one.spread.min_real, one.spread.max_real)
        yield Row(f"all {len(sources)} sources", "grey", one.spread.std_real, furthest)


def _draw(axis: Axes, rows: list[Row]) -> None:
    sizes = [size for row in rows for size in (row.size, row.furthest) if size and size > 0] or [1]
    high = 2 * max(sizes)
    low = max(min(sizes) / 5, high / 10**_DECADES)
    axis.set(xscale="log", xlim=(low, high), ylim=(len(rows) - 0.4, -0.6), xlabel="size in Re λ")
    axis.tick_params(which="minor", labelbottom=False)  # Over a decade or two they collide.
    axis.set_yticks(range(len(rows)), [row.label for row in rows])
    beside: dict[str, Any] = {"transform": axis.get_yaxis_transform(), "va": "center"}
    for place, row in enumerate(rows):
        if row.size is None:
            axis.text(0.01, place, "not estimated", style="italic", **beside)
            continue
        size = max(row.size, low)
        axis.barh(place, size - low, 0.6, left=low, color=row.shade)
        if row.furthest and row.furthest > size:
            axis.plot([size, row.furthest], [place] * 2, "-|", color=row.shade, markevery=[1])
        axis.text(1.02, place, f"{row.size:.1e}", **beside)
        if row.sobol is not None:
            axis.text(1.19, place, f"{row.sobol:.2g}", **beside)
    if any(row.sobol is not None for row in rows):
        axis.text(1.19, 1.02, "Sobol", transform=axis.transAxes)
    axis.axvline(max(rows[0].size or 0, low), color="black", linewidth=0.7, linestyle="--")
