"""The sampled eigenvalues, what causes their spread, and the probability of instability."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stabcol.core.arrays import Array
from stabcol.records.collocation import AtSigma, Collocation
from stabcol.records.summary import CaseResult, Summary
from stabcol.report.plots.style import Plot, colour, complex_plane, mark_neutral, panels
from stabcol.store.files import open_hdf5


def stored_clouds(folder: Path, number: int, case: CaseResult) -> list[tuple[AtSigma, Array]]:
    """Each σ's summary and stored samples, largest σ first."""
    if not case.collocation:
        return []
    with open_hdf5(folder / "surrogate.h5") as file:
        pairs = [
            (one, file[f"case-{number}/sigma-{s}/cloud"][()])
            for s, one in enumerate(case.collocation.sigmas, 1)
        ]
    return sorted(pairs, key=lambda pair: -pair[0].sigma)


def clouds(folder: Path, number: int, case: CaseResult) -> Iterator[Plot]:
    if not (samples := stored_clouds(folder, number, case)):
        return
    oscillates = any(cloud.imag.any() for _, cloud in samples)
    figure, axes = panels(columns=1 + oscillates)
    real, imag = case.leading.real, case.leading.imag
    for index, (one, cloud) in enumerate(samples):
        shade = colour(index)
        edges = np.linspace(one.spread.min_real, one.spread.max_real, 60)
        if (np.diff(edges) > 0).all():
            density, _ = np.histogram(cloud.real, edges, density=True)
            axes[0].stairs(density, edges, color=shade, label=f"σ = {one.sigma:.3g}")
        axes[0].plot(edges[[0, -1]], [0, 0], "|", color=shade, ms=12, clip_on=False)
        axes[0].plot(one.worst.eigenvalue.real, 0, "^", color=shade, ms=6, clip_on=False)
        if oscillates:
            axes[1].plot(cloud.real, cloud.imag, ".", ms=1, color=shade, rasterized=True)
    axes[0].plot(real, 0, "kx", clip_on=False, label="unperturbed")
    axes[0].set(xlabel="Re λ", ylabel="probability density")
    mark_neutral(axes[0])
    if oscillates:
        axes[1].plot(real, imag, "kx")
        complex_plane(axes[1])
    for axis in axes:
        axis.locator_params("x", nbins=5)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, title=case.title)
    caption = (
        f"{case.title}: the first {len(samples[0][1]):,} samples of the rightmost eigenvalue. "
        f"Ticks mark the extremes of all {samples[0][0].spread.samples:,}, and triangles the "
        "worst in the box."
    )
    yield f"cloud-{number}", caption, figure


def sensitivity(number: int, case: CaseResult) -> Iterator[Plot]:
    if not (found := case.collocation) or not found.modes:
        return
    one, margin = found.largest, found.margin
    figure, (left, right) = panels(columns=2, height=2.8)
    modes = np.arange(1, found.modes + 1)
    left.stairs(one.sobol.total, np.r_[0, modes] + 0.5, fill=True, label="total")
    left.plot(modes, one.sobol.first, "k.", ms=4, label="first order")
    left.set(xlabel="mode of the random field", ylabel="Sobol index")
    left.locator_params("x", integer=True)

    points = np.array([(own.sigma, own.probability.probability_unstable) for own in found.sigmas])
    right.plot(*points.T, "o", label="studied", clip_on=False)
    if margin.sigma is not None:
        right.plot(margin.sigma, margin.probability, "*", ms=10, label="margin", clip_on=False)
    right.set(xlabel="σ", ylabel="P(unstable)", xlim=(0, 1.1 * right.get_xlim()[1]), ylim=(0, None))
    for axis in (left, right):
        axis.legend(
            frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), columnspacing=1
        )
    caption = (
        f"{case.title}. Left: each mode's share of Re λ's variance at σ = {one.sigma:.3g}; "
        f"together they hold {found.variance_share:.0%} of the full field's. Right: the margin."
    )
    yield f"sensitivity-{number}", caption, figure


def probability_curves(summary: Summary) -> Iterator[Plot]:
    cases = sorted(summary.cases, key=lambda case: -case.steady.viscosity)
    studies = [case.collocation for case in cases if case.collocation]
    if len(studies) < 2:
        return
    figure, (upper, lower) = panels(rows=2, height=2.3)
    reynolds = [1 / case.steady.viscosity for case in cases]
    for index, sizes in enumerate(zip(*map(_largest_first, studies), strict=True)):
        first, shade = sizes[0], colour(index)
        alike = all(one.sigma == first.sigma for one in sizes)
        label = f"σ = {first.sigma:.3g}" if alike else f"intensity {first.intensity:.3g}"
        probabilities = [one.probability.probability_unstable for one in sizes]
        upper.plot(reynolds, probabilities, "o-", ms=3, color=shade, label=label)
        lows, highs = np.array([(one.spread.min_real, one.spread.max_real) for one in sizes]).T
        lower.fill_between(reynolds, lows, highs, color=shade, alpha=0.5)
    lower.plot(reynolds, [case.leading.real for case in cases], "k.-", label="unperturbed")
    lower.axhline(0, color="black", linewidth=0.7, linestyle="--")
    upper.set(ylabel="P(unstable)")
    lower.set(xlabel="Reynolds number 1/ν", ylabel="Re λ")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    caption = (
        "The probability of instability, and the range of the samples. Lines "
        "only join the viscosities that were solved."
    )
    yield "band-of-doubt", caption, figure


def _largest_first(found: Collocation) -> list[AtSigma]:
    return sorted(found.sigmas, key=lambda one: -one.sigma)
