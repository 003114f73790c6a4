"""The non-modal study at one viscosity (docs/nonmodal.md).

For du/dt = L u in the energy norm it gives the resolvent's gains (see resolvent.py) and, in the
rightmost eigenvalue's family, the optimal growth G(t) = ‖exp(tL)‖² and the pseudospectra of a
projection of L. All is collective on the team.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stabcol.config.nonmodal import NonmodalConfig
from stabcol.core.errors import InputError
from stabcol.eigen.gains import least_epsilon, projected_operator
from stabcol.eigen.pencil import Pencil
from stabcol.eigen.search.rightmost import Spectrum
from stabcol.families.family import Family
from stabcol.job.case import Case
from stabcol.records.nonmodal import Nonmodal, Projection, TransientGrowth
from stabcol.records.summary import CaseResult
from stabcol.stepping.optimal import TIME_ERROR, optimal_growth
from stabcol.store.files import save_arrays
from stabcol.store.xdmf import write_fields
from stabcol.studies.collocate.study import CollocationStudy
from stabcol.studies.nonmodal.resolvent import GainSweep, frequency_responses, unconverged
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.fields import write_flow_and_modes
from stabcol.studies.spectrum.survey import Surveyor

_MOST_TIMES = 9  # each twice the last
_REFINEMENTS = 3  # of the peak
_LARGEST_EXPONENT = 100  # of the leading mode's energy
_MOST_STEPS = 10**5
_POINTS = 61  # per side of a picture of the pseudospectra


@dataclass(frozen=True)
class NonmodalStudy:
    """Takes a case and its steady flow to its result. `cloud` adds collocation's statistics."""

    settings: NonmodalConfig
    sweep: GainSweep
    surveyor: Surveyor
    cloud: CollocationStudy | None

    def __call__(self, case: Case, base: BaseFlow) -> CaseResult:
        settings, listed, progress = self.settings, self.surveyor.listed, case.progress
        with self.surveyor.survey(case, base) as (survey, leader):
            family, pencil, spectrum = leader.family, leader.pencil, leader.spectrum
            if self.cloud:
                result = self.cloud(case, base, survey, leader)
            else:
                result = survey.result(base, listed)
                write_flow_and_modes(case, base, family.flow, survey, listed)
            growth = projection = None
            if settings.growth:
                with progress.stage("growth"):
                    growth, warnings = transient_growth(
                        case, family, pencil, result.leading, settings.times
                    )
                result = result.warned(*warnings)
            with progress.stage("resolvent"):
                follower = self.surveyor.follower(base)
                responses = frequency_responses(case, self.sweep, follower, survey, leader)
            best = max(responses, key=lambda one: float(f"{one.peak_gain:.6e}"))
            if settings.pseudospectra:
                # Only the plain resolvent of this family is what the projection approximates.
                is_plain = self.sweep.kinds is None and not settings.regions
                frequencies = best.frequencies if is_plain else ()
                with progress.stage("pseudospectra", case.label("pseudospectra")):
                    radius = max(_close_radius(result), 1e-8 * pencil.rate)
                    projection = pseudospectra(case, pencil, spectrum, frequencies, radius)
        found = Nonmodal(
            growth=growth,
            resolvent=best,
            resolvents=responses if self.sweep.kinds else None,
            regions=settings.regions or None,
            pseudospectra=projection,
        )
        return replace(result.warned(*unconverged(responses)), nonmodal=found)


def _close_radius(result: CaseResult) -> float:
    """Of the close view of the pseudospectra: it holds the cloud, or else the imaginary axis."""
    if result.collocation:
        return 1.5 * max(one.spread.max_deviation for one in result.collocation.sigmas)
    return 2 * abs(result.leading.real)


def transient_growth(
    case: Case, family: Family, pencil: Pencil, leading: complex, given: Sequence[float] | None
) -> tuple[TransientGrowth, list[str]]:
    """At the given times, or at doubling ones until G has peaked, and then at the peak."""
    spaces, found = family.spaces, dict[float, dict[str, Any]]()

    def solve(time: float) -> dict[str, Any]:
        case.say(f"optimal growth to t = {time:.4g}")
        near = found[min(found, key=lambda t: abs(np.log(t / time)))] if found else None
        dt, guess = (
            (near["dt"], spaces.vector(near["initial"])) if near else (0.5 / pencil.rate, None)
        )
        growth = optimal_growth(pencil, time, max(dt, 0.05 / pencil.rate), guess)
        fields = {"initial": spaces.field(growth.initial), "final": spaces.field(growth.final)}
        return {**vars(growth), **fields, "time": time}

    def add(time: float) -> float:
        one = case.stored(f"growth-{len(found) + 1}", partial(solve, time))
        found[float(one["time"])] = one
        return float(one["gain"])

    longest = min(_MOST_STEPS / pencil.rate, _LARGEST_EXPONENT / (2 * abs(leading.real) or 1e-300))
    if times := sorted(set(given or [])):
        if times[-1] > longest:
            raise InputError(
                f"nonmodal.times: on this flow the limit is {longest:.3g}. Lower them."
            )
        for time in times:
            add(time)
    else:
        times, gains = [0.0], [1.0]
        while (
            len(times) <= _MOST_TIMES
            and 2 * times[-1] <= longest
            and (len(times) < 4 or gains[-1] > gains[-2])
        ):
            times.append(2 * times[-1] or min(1 / pencil.rate, longest))
            gains.append(add(times[-1]))
        for _ in range(_REFINEMENTS):
            if time := _peak({0.0: 1.0} | {t: float(one["gain"]) for t, one in found.items()}):
                add(time)

    rows = [found[time] for time in sorted(found)]
    best = max(rows, key=lambda one: one["gain"])
    if case.writes:
        steps = (
            (
                one["time"],
                spaces.apart(
                    {name: family.kind.physical(one[name]) for name in ("initial", "final")}
                ),
            )
            for one in rows
        )
        write_fields(case.folder / "optimal_growth", spaces.mesh, steps)
    summary = TransientGrowth(
        times=tuple(one["time"] for one in rows),
        gains=tuple(one["gain"] for one in rows),
        errors=tuple(one["error"] for one in rows),
        peak_time=best["time"],
        peak_gain=best["gain"],
        peak_energies=tuple(best["energies"]),
    )
    rough = [
        f"{one['time']:.4g}" for one in rows if not (one["converged"] and one["error"] < TIME_ERROR)
    ]
    return summary, [f"G(t) has not converged at t = {', '.join(rough)}."] if rough else []


def _peak(gains: dict[float, float]) -> float:
    """From a parabola through the best time and its neighbours; 0 if that tells nothing new."""
    times, logs = np.array(sorted((time, np.log(gain)) for time, gain in gains.items())).T
    if not 0 < (top := int(logs.argmax())) < len(times) - 1:
        return 0.0
    a, b, _ = np.polyfit(times[top - 1 : top + 2], logs[top - 1 : top + 2], 2)
    peak = float(-b / (2 * a))
    return peak if np.abs(times - peak).min() > 0.01 * peak else 0.0


def pseudospectra(
    case: Case, pencil: Pencil, spectrum: Spectrum, frequencies: Sequence[float], radius: float
) -> Projection:
    """Write pseudospectra.h5: a wide view, and a close one of this `radius` around the first λ.

    The result gives the projected resolvent's norm at the frequencies, from half the subspace and
    from all of it. Both rise towards the true gain.
    """
    values = spectrum.values
    operator = case.stored("projection", lambda: {"H": projected_operator(pencil, spectrum.modes)})[
        "H"
    ]
    size = operator.shape[1]
    if case.writes:
        span = max(np.ptp(values.real), 0.05 * pencil.rate)
        height = 1.2 * max(np.abs(values.imag).max(), span)
        side = np.linspace(-1, 1, _POINTS)
        wide = np.linspace(values[-1].real, max(values[0].real, 0) + span / 2, _POINTS)
        views = {
            "wide": wide + 1j * height * ((1 + side) / 2 if pencil.is_real else side)[:, None],
            "close": values[0] + radius * (side + 1j * side[:, None]),
        }
        arrays = {f"{name}_epsilon": least_epsilon(operator, z) for name, z in views.items()}
        arrays |= {f"{name}_points": z for name, z in views.items()}
        save_arrays(
            case.folder / "pseudospectra.h5", arrays | {"operator": operator, "eigenvalues": values}
        )
    dimensions, points = (max(1, size // 2), size), 1j * np.array(frequencies)
    gains = (tuple(1 / least_epsilon(operator[:, :k], points)) for k in dimensions)
    return Projection(dimensions, tuple(gains) if frequencies else ())
