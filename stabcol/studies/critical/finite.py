"""Finite disturbances at an onset: its criticality, and the limit of energy stability.

Neither can make `critical` fail. What is not found has its reason in the record, and is tried again
by the next run. A team's first group does the work.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stabcol.continuation.branch import ContinuationPoint
from stabcol.continuation.crossing import HOPF, PITCHFORK
from stabcol.core.arrays import Array
from stabcol.core.errors import InputError, OutOfMemoryError, SolverError, is_out_of_memory
from stabcol.families.family import Families
from stabcol.families.landau import Coefficients, DegenerateError, Expansion
from stabcol.flow.interaction import is_quadratic
from stabcol.flow.model import Flow
from stabcol.job.case import Case
from stabcol.job.memory import Forecast, rank_limit
from stabcol.job.variation import Variant, Variation
from stabcol.mesh.refinement import refine
from stabcol.parallel.groups import on_root, wait
from stabcol.parallel.linalg import total
from stabcol.records.critical import EnergyLimit, Landau, Onset
from stabcol.records.doubt import RATIO
from stabcol.records.summary import CaseResult
from stabcol.store.files import read_record, write_json
from stabcol.studies.critical.control import Control
from stabcol.studies.critical.energy import EnergySearch
from stabcol.studies.mesh_error.matching import matching
from stabcol.studies.mesh_error.neighbour import neighbour
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.survey import Survey

# Relative to the parameter.
_TOGETHER = 5e-3  # modes that cross within this of each other count as one double eigenvalue
_FAINT = 1e-5  # with less hysteresis than this, a²/4|g| in λ, a point counts as a pitchfork
_PLAIN = 100  # times that: with more, the split mesh must agree that a is not zero
_SAFETY = 2  # without it, the screen's bound was already 4 to 100 times the change in g
_ENERGY = "the energy limit"


@dataclass(frozen=True)
class _Judged:
    landau: Landau
    criticality: str | None = None


def with_finite_disturbances(
    case: Case, control: Control, variation: Variation, onset: Onset, result: CaseResult,
    base: BaseFlow, survey: Survey,
) -> Onset:  # fmt: skip
    """`base` and `survey` are the flow at the onset, and its search. Collective on the team."""
    case = replace(case, title=control.axis.label(onset.place))
    variant = control.variant(variation, onset.place)[0]
    if reason := _obstacle(onset, result, variant.flow):
        judged: _Judged | str = reason
    else:
        slope = (onset.critical_slope or 0j).real * control.axis.unit(onset.place)
        stage = _Criticality(variant, onset, result, base, survey, abs(slope) or base.scales.rate)
        # Groups may differ in size, and only the first one's counts.
        ranks = case.team.comm.bcast(case.team.group.size)
        split = stage.may_split(ranks, rank_limit(case.team.comm))
        name = f"landau-{split or 'unweighed'}"
        judged = _once(case, name, "the Landau coefficient", _Judged, partial(stage, split))
    if isinstance(judged, str):
        judged = _Judged(Landau(skipped=judged))

    if control.name in variant.config.reach.mesh:
        limit: EnergyLimit | str = f"{control.name} moves the mesh"
    elif not onset.place:
        limit = "the onset lies at 0"
    else:
        search = EnergySearch(control, variation, survey, onset.place, base.fields["velocity"])
        limit = _once(case, "energy", _ENERGY, EnergyLimit, partial(search, onset.critical_side))
    if isinstance(limit, str):
        limit = EnergyLimit(skipped=limit)

    landau = judged.landau
    is_single = not landau.skipped and landau.standing is None
    return replace(
        onset,
        criticality=judged.criticality,
        landau_coefficient=landau.cubic if is_single else None,
        landau=landau if onset.bifurcation in (HOPF, PITCHFORK) else None,
        energy_value=limit.value,
        energy_limit=limit,
    )


def without_onset(
    case: Case, control: Control, variation: Variation, steady: ContinuationPoint, survey: Survey
) -> str:
    """A sentence on the energy limit, if it is found, of a flow that was stable at every value."""
    if not control.rises:
        return ""
    case = replace(case, title=control.axis.label(steady.parameter))
    variation.factors.destroy()
    search = EnergySearch(control, variation, survey, steady.parameter, steady.velocity)
    limit = _once(case, "energy", _ENERGY, EnergyLimit, partial(search, "above"))
    if isinstance(limit, str) or limit.value is None:
        return ""
    return (
        f" Some disturbances gain energy for a time above {control.axis.name} = {limit.value:.5g}."
    )


def _obstacle(onset: Onset, result: CaseResult, flow: Flow) -> str | None:
    if onset.bifurcation not in (HOPF, PITCHFORK):
        return "no mode crosses the axis"
    if flow.given is not None:
        return "the flow is given, and need not solve the equations that would be expanded"
    if not result.is_critical:
        return "the last search found another mode ahead of the critical one"
    if {"boundary", "unmatched"} & set(result.doubts):
        return "the critical mode is in doubt"
    return None


def _once[T](case: Case, name: str, task: str, kind: type[T], compute: Callable[[], T]) -> T | str:
    """The stored record, or a new one, or the reason for none."""
    team, path = case.team, case.checkpoint / f"{name}.json"
    if case.has(path):
        return on_root(team.comm, lambda: read_record(path, kind))
    found: T | str = ""
    with case.progress.stage(name.partition("-")[0], case.label(task)):
        try:
            if team.index == 0:
                found = compute()
        except (SolverError, InputError) as error:
            found = str(error).split(". ")[0].rstrip(".")
        except Exception as error:
            if not _all_lack_memory(error, team.group.size):
                raise
            found = "memory ran out"
        if case.writes and not isinstance(found, str):
            write_json(path, found)
        wait(team.comm)
    return team.comm.bcast(found)


def _all_lack_memory(error: Exception, ranks: int) -> bool:
    """A rank that fails alone must end the job, or the others would wait for it."""
    return is_out_of_memory(error) and (ranks == 1 or isinstance(error, OutOfMemoryError))


@dataclass(frozen=True)
class _Criticality:
    """Collective on a group."""

    variant: Variant
    onset: Onset
    result: CaseResult
    base: BaseFlow
    survey: Survey
    growth: float  # what Re λ would gain, to first order, if the parameter doubled

    def may_split(self, ranks: int, per_rank: float) -> str | None:
        """When to use the split mesh: "always", "if-needed" or "never"; None with no estimate."""
        config, doubt = self.variant.config, self.result.mesh_doubt
        if not (doubt and doubt.estimate):
            return None
        if config.mesh_error:
            return "always"
        oscillating = bool(self.onset.critical_eigenvalue.imag)
        forecast = Forecast.of(config, self.variant.problem.mesh, ranks, oscillating=oscillating)
        return "if-needed" if forecast.estimate() <= per_rank else "never"

    def __call__(self, split: str | None) -> _Judged:
        flow, leader = self.variant.flow, self.survey.leader
        mode = leader.mode().field
        others = [one for one in self.survey.found if one is not leader and not self.survey.span]
        rivals = [*leader.values[1:], *(one.values[0] for one in others)]
        try:
            if any(value.real > -_TOGETHER * self.growth for value in rivals):
                raise DegenerateError(
                    "the eigenvalue is double, or another mode crosses within "
                    f"{100 * _TOGETHER:g} % of it, and one number cannot describe how they mix"
                )
            own = flow.spaces.components
            trial = mode.real if mode.shape[1] == own else np.delete(mode.real, 2, axis=1)
            if not is_quadratic(flow.operators, flow.spaces.vector(trial)):
                raise DegenerateError("an added term is not quadratic")
            found = self._expanded(self.variant.families, self.base.velocity, mode)
        except DegenerateError as error:
            return _Judged(Landau(skipped=str(error)))
        weighed, fine = None, None
        if split and split != "always" and self._is_clear(found):
            weighed = "screened"
        elif split and split != "never":
            try:
                weighed, fine = "split", self._on_split_mesh(mode)
            except (SolverError, InputError):
                pass
            except Exception as error:
                if not _all_lack_memory(error, flow.comm.size):
                    raise
        criticality = _judged(found, fine, self._faint)
        if split and not weighed:  # The screen asked for the split mesh, which gave no answer.
            criticality = None
        copies = _copies(flow)
        velocity = leader.kind.physical(mode)[:, : mode.shape[1] - len(flow.spaces.scalars)]
        squares = np.vecdot(velocity, velocity).real
        if leader.kind.wavenumber or self.onset.critical_eigenvalue.imag:  # an ellipse's long axis
            squares = 2 * (squares + np.abs((velocity**2).sum(axis=1)))
        landau = Landau(
            cubic=complex(found.cubic / copies),
            standing=None if found.standing is None else found.standing / copies,
            quadratic=found.quadratic / copies**0.5 if criticality == "transcritical" else None,
            peak_speed=float(np.sqrt(squares.max() / copies)),
            weighed=weighed,
            refined=complex(fine.cubic / copies) if fine else None,
        )
        return _Judged(landau, criticality)

    def _expanded(self, families: Families, velocity: Array, field: Array) -> Coefficients:
        base, value = self.base, self.onset.critical_eigenvalue
        with (
            families.open(self.survey.leader.kind) as family,
            family.pencil(velocity, base.viscosity, base.scales.rate) as pencil,
            matching(pencil, value, like := family.spaces.vector(field), None) as match,
        ):
            if pencil.is_real and bool(match.value.imag) != bool(value.imag):
                raise DegenerateError("the mode is about to meet another")
            # The mode keeps its stored phase, on which a depends.
            phase = np.sign(total(pencil.comm, np.vdot(match.mode, pencil.mass(like))))
            offset = match.shift - match.value
            width = _TOGETHER * self.growth
            expansion = Expansion(families, velocity, base.viscosity, base.scales.rate, width)
            frequency = match.value.imag if value.imag else 0.0
            found = expansion(
                family, pencil, frequency, phase * match.mode, match.adjoint / phase,
                match.solver, offset.real,
            )  # fmt: skip
        if not frequency and abs(found.cubic.imag) < 1e-6 * abs(found.cubic):
            return replace(found, cubic=found.cubic.real)
        return found

    def _on_split_mesh(self, mode: Array) -> Coefficients:
        variant, split = self.variant, refine(self.variant.problem.mesh)
        start = split.at_nodes(self.base.fields["velocity"])
        with neighbour(
            variant.flow.comm,
            variant.config,
            variant.problem,
            split.fine,
            self.base.viscosity,
            start,
        ) as fine:
            fine.solver.destroy()
            return self._expanded(fine.families, fine.velocity, split.at_nodes(mode))

    def _is_clear(self, found: Coefficients) -> bool:
        """Whether the mode changes so little on the split mesh that no sign should."""
        estimate = self.result.mesh_doubt and self.result.mesh_doubt.estimate
        assert estimate
        angle = np.sqrt(max(1 - estimate.likeness**2, 0))
        error = _SAFETY * max(angle, abs(estimate.total) / self.growth) * found.parts
        is_pitchfork = found.quadratic**2 <= 4 * abs(found.cubic) * self._faint
        return is_pitchfork and all(abs(g) > error for g in _real_parts(found))

    @property
    def _faint(self) -> float:
        """A pitchfork that is placed only roughly is slightly imperfect, and so has a small a."""
        return self.growth * max(_FAINT, 10 * self.onset.critical_error)


def _real_parts(found: Coefficients) -> list[float]:
    return [g.real for g in (found.cubic, found.standing) if g is not None]


def _judged(found: Coefficients, fine: Coefficients | None, faint: float) -> str | None:
    """The criticality, or None if the change to the split mesh leaves it open.

    An unsymmetric mesh gives a pitchfork a small a, which the split mesh does not confirm. A
    hysteresis below `faint`, in λ, never counts.
    """

    def holds(here: float, there: float) -> bool:
        """As for an eigenvalue, the error may be up to twice its estimate."""
        error = (there - here) / (1 - RATIO)
        return here * (here + 2 * error) > 0 and here * (here - error) > 0

    a, least = found.quadratic, 4 * abs(found.cubic) * faint
    if a**2 > least and holds(a, (fine or found).quadratic):
        return "transcritical"
    if fine and max(a**2, fine.quadratic**2) > _PLAIN * least:
        return None
    pairs = zip(_real_parts(found), _real_parts(fine or found), strict=True)
    signs = {np.sign(here) * holds(here, there) for here, there in pairs}
    return "subcritical" if 1 in signs else None if 0 in signs else "supercritical"


def _copies(flow: Flow) -> float:
    """The whole fluid's volume over the mesh's. Parallel mirrors count as one."""
    mesh = flow.spaces.mesh
    mirrors = [one.reflection(mesh.dimension) for one in flow.conditions.symmetries.mirrors]
    images = [np.eye(mesh.dimension)]
    for image in images:  # The list grows until it is the mirrors' group.
        for new in (mirror @ image for mirror in mirrors):
            if np.abs(np.array(images) - new).max(axis=(1, 2)).min() > 1e-2:
                images.append(new)
    return len(images) * (2 * np.pi if mesh.axisymmetric else 1)
