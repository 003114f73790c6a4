"""Pseudospectra under the eigenvalue cloud, transient growth and resolvent gain."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from stabcol.records.summary import CaseResult, Summary
from stabcol.report.families import letter, parity_name
from stabcol.report.nonmodal import family_of
from stabcol.report.plots.statistics import stored_clouds
from stabcol.report.plots.style import Plot, colour, complex_plane, panels
from stabcol.store.files import load_arrays


def pseudospectra(folder: Path, number: int, case: CaseResult) -> Iterator[Plot]:
    if not (found := case.nonmodal and case.nonmodal.pseudospectra):
        return
    stored = load_arrays(folder / f"case-{number}" / "pseudospectra.h5")
    figure, axes = panels(columns=2, height=3.8)
    for axis, view in zip(axes, ("wide", "close"), strict=True):
        z, logs = stored[f"{view}_points"], np.log10(stored[f"{view}_epsilon"] + 1e-300)
        levels = MaxNLocator(7).tick_values(np.quantile(logs, 0.01), logs.max())
        filled = axis.contourf(
            z.real, z.imag, logs, levels, cmap="Greys_r", alpha=0.6, extend="min"
        )
        figure.colorbar(filled, ax=axis, location="top", label="log₁₀ ε", ticks=levels[::2])
        for index, (_, cloud) in enumerate(stored_clouds(folder, number, case)):
            axis.plot(cloud.real, cloud.imag, ".", ms=2, color=colour(index), rasterized=True)
        axis.plot(
            stored["eigenvalues"].real,
            stored["eigenvalues"].imag,
            "x",
            ms=4,
            color=colour(5),
            clip_on=view == "close",
        )
        axis.set(xlim=(z.real.min(), z.real.max()), ylim=(z.imag.min(), z.imag.max()))
        axis.locator_params("x", nbins=4)
        complex_plane(axis)
    caption = (
        f"{case.title}: ε-pseudospectra in the energy norm, projected on "
        f"{found.dimensions[-1]} dimensions; the true ones are larger. Crosses "
        "are eigenvalues, and dots the collocation cloud. Right: around the rightmost eigenvalue."
    )
    yield f"pseudospectra-{number}", caption, figure


def gains(summary: Summary, number: int, case: CaseResult) -> Iterator[Plot]:
    if not (found := case.nonmodal):
        return
    growth, resolvent, projection = found.growth, found.resolvent, found.pseudospectra
    figure, axes = panels(columns=2 if growth else 1)
    if growth:
        axes[0].semilogy(growth.times, growth.gains, "o", label="optimal, G(t)")
        times = np.linspace(0, growth.peak_time, len(growth.peak_energies))
        axes[0].semilogy(times, growth.peak_energies, label="the best disturbance")
        axes[0].set(xlabel="t", ylabel="energy growth")
    for rank, values in enumerate((resolvent.gains, *resolvent.further_gains), 1):
        label = f"gain {rank}" if resolvent.further_gains else "gain"
        axes[-1].semilogy(resolvent.frequencies, values, "o-", ms=3, label=label)
    caption = f"{case.title}: {'optimal transient growth and ' if growth else ''}resolvent gain"
    caption += f", of {family_of(summary, resolvent)}." if found.resolvents else "."
    if projection and projection.projected_gains:
        for size, values in zip(projection.dimensions, projection.projected_gains, strict=True):
            axes[-1].semilogy(resolvent.frequencies, values, "--", label=f"{size} dimensions")
        caption += " The dashed lines show how much of it the pseudospectra's projection holds."
    axes[-1].set(xlabel="ω", ylabel="‖response‖ / ‖forcing‖")
    for axis in axes:
        axis.legend(frameon=False, fontsize="small")
    yield f"gains-{number}", caption, figure


def gain_map(summary: Summary, number: int, case: CaseResult) -> Iterator[Plot]:
    """The first gain over frequencies and wavenumbers, with a panel for each parity."""
    responses = case.nonmodal.by_family if case.nonmodal else ()
    if len(responses) < 2:
        return
    parities = list(dict.fromkeys(one.parity for one in responses))
    columns, frequencies = min(2, len(parities)), responses[0].frequencies
    figure, axes = panels(-(-len(parities) // columns), columns)
    every = np.array([one.gains for one in responses])
    norm = LogNorm(every[every > 0].min(), every.max())
    for axis, parity in zip(axes, parities, strict=False):
        own = [one for one in responses if one.parity == parity]
        ks, values = np.array([one.wavenumber for one in own]), np.array([one.gains for one in own])
        if len(ks) > 1 and len(frequencies) > 1:
            cells = axis.pcolormesh(frequencies, ks, values, norm=norm, rasterized=True)
            figure.colorbar(cells, ax=axis, label="gain")
            axis.set(xlabel="ω", ylabel=letter(summary))
        else:
            along, name = (ks, letter(summary)) if len(ks) > 1 else (frequencies, "ω")
            axis.semilogy(along, values.ravel(), "o-", ms=3)
            axis.set(xlabel=name, ylabel="gain", ylim=(every.min() / 1.2, every.max() * 1.2))
        axis.set_title(parity_name(summary, parity), fontsize="medium")
    yield f"gain-map-{number}", f"{case.title}: the largest resolvent gain of each family.", figure
