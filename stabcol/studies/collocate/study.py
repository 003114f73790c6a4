"""The collocation study at one viscosity (docs/method.md, sections 4 to 7)."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np

from stabcol.config import Config
from stabcol.core.arrays import Array
from stabcol.job.case import Case
from stabcol.job.problem import Problem
from stabcol.job.run import Job
from stabcol.job.variation import Variation
from stabcol.parallel.groups import on_root
from stabcol.parallel.linalg import destroying
from stabcol.perturbation.field import RandomField
from stabcol.perturbation.operators import Perturbation
from stabcol.records.collocation import AtSigma, Collocation, Margin, Varied
from stabcol.records.summary import CaseResult
from stabcol.store.surrogates import join_cases
from stabcol.store.xdmf import write_fields
from stabcol.studies.collocate import fitting, randomness, statistics
from stabcol.studies.collocate.fitting import Fit
from stabcol.studies.collocate.nodes import (
    Contender,
    Followers,
    RivalScreen,
    Solves,
    contender,
    follow,
)
from stabcol.studies.collocate.randomness import Size
from stabcol.studies.spectrum.cases import BaseFlow, stored_result
from stabcol.studies.spectrum.derivatives import Differentiator
from stabcol.studies.spectrum.fields import write_flow_and_modes
from stabcol.studies.spectrum.sensitivity import sensitivities, write_sensitivity
from stabcol.studies.spectrum.survey import Opened, Survey, Surveyor

LEAST_COUNT = 4  # eigenvalues to know, so that rivals of the first are noticed
SECTIONS = ("spectrum", "perturbation", "collocation")
_LOW_SHARE = 0.8


@contextmanager
def collocation(
    job: Job, at_least: int = LEAST_COUNT, *, needs_field: bool = True
) -> Iterator["CollocationStudy"]:
    """Check the input and make what all viscosities share."""
    config, field = job.config, shared_field(job, needs_field=needs_field)
    perturbation = Perturbation(job.flow, config.perturbation.operator)
    surveyor = collocation_surveyor(job, at_least)
    differentiator = Differentiator(Variation(config, job.problem, job.families))
    with destroying(perturbation):
        yield CollocationStudy(
            config, job.problem, surveyor, perturbation, differentiator, field, needs_field
        )


def collocation_surveyor(job: Job, at_least: int = LEAST_COUNT) -> Surveyor:
    return Surveyor.of(job, at_least=at_least, adjoints=job.config.spectrum.adjoints or 1)


def shared_field(job: Job, *, needs_field: bool = True) -> RandomField | None:
    """The random field of all viscosities, if they share one. Raises InputError for bad input."""
    config, field = job.config, None
    if config.perturbation.variance_share:
        on_root(job.world, lambda: randomness.correlation_lengths(config, job.problem.mesh))
    elif needs_field:
        with job.progress.stage("field"):
            field = on_root(job.world, lambda: randomness.random_field(config, job.problem))
        fitting.describe_size(config.collocation, len(field))
    return field


@dataclass(frozen=True)
class Centre:
    """What is known before any node is solved."""

    first: Contender
    result: CaseResult
    gradient: Array  # of Re λ, by φ's vertex values
    field: RandomField | None
    sizes: list[Size]

    @property
    def sigma(self) -> float:
        return max(size.sigma for size in self.sizes)


@dataclass(frozen=True)
class NodeResults:
    """What the nodes gave."""

    nodes: Array
    fits: Sequence[Fit]
    sigmas: tuple[AtSigma, ...]
    margin: Margin
    clusters: Sequence[Array]
    warnings: Sequence[str]
    varied: Varied | None = None


@dataclass(frozen=True)
class CollocationStudy:
    """Takes a case, its flow and its spectra to the field's statistics. Collective on the team."""

    config: Config
    problem: Problem
    surveyor: Surveyor
    perturbation: Perturbation
    differentiator: Differentiator
    shared: RandomField | None  # None if each viscosity chooses its own modes
    has_field: bool

    def __call__(self, case: Case, base: BaseFlow, survey: Survey, leader: Opened) -> CaseResult:
        perturbation, settings = self.perturbation, self.config.collocation
        with self.centre(case, base, survey, leader) as centre, ExitStack() as stack:
            self.differentiator.variation.destroy()  # Its factorisation is of no more use.
            field, sizes, sigma = centre.field, centre.sizes, centre.sigma
            assert field
            grid = fitting.first_grid(settings, len(field))
            case.say(f"{len(field)} modes, {len(grid):,} nodes for {len(sizes)} σ")
            screen = RivalScreen(self.surveyor, perturbation, field, sigma)
            rivals, warnings = stack.enter_context(screen.rivals(case, base, survey, centre.first))
            followers = Followers(
                [stack.enter_context(follow(one, perturbation, field, sigma)) for one in rivals],
                [one.opened.pencil.is_real for one in rivals],
            )
            solves = Solves(case, settings, followers, leader.pencil.rate)
            fits = fitting.fit(case, settings, solves, grid, sizes)
            tallies = statistics.tally(case, settings, fits)
            with case.progress.stage("sensitivity", case.label("worst cases and margin")):
                sigmas = statistics.per_sigma(case, settings, solves, fits, tallies)
                margin, unconfirmed = statistics.margin(case, settings, solves, fits, tallies)
        warnings += statistics.surrogate_warnings(settings, solves.tolerance, fits, tallies)
        followed = [np.concatenate([c.values for c in one.clusters]) for one in followers.followers]
        warnings += statistics.list_warnings([one.opened.spectrum for one in rivals], followed)
        clusters = [one.values for one in followers.clusters]
        found = NodeResults(
            grid.coordinates(), fits, sigmas, margin, clusters, warnings + unconfirmed
        )
        return self.conclude(case, base, survey, centre, found)

    @contextmanager
    def centre(
        self, case: Case, base: BaseFlow, survey: Survey, leader: Opened
    ) -> Iterator[Centre]:
        """The first eigenvalue's sensitivity and derivatives, and the field to perturb it with."""
        config, perturbation, progress = self.config, self.perturbation, case.progress
        count, field, sizes = config.spectrum.count, None, [Size(0.0, 0.0)]
        with contender(leader, config.spectrum.adjoints or 1) as first:
            with progress.stage("sensitivity"):
                # Those at the head of the whole list, before another family's.
                run = takewhile(lambda place: place[0] is survey.leader, survey.ranked(count))
                modes = sensitivities(leader.family, perturbation, first.leading[: len([*run])])
                sensitivity = write_sensitivity(case, self.problem.mesh, modes)
                gradient = modes[0].gradient.real
                # A skew N moves a normal eigenvalue only along Im λ: the rest is rounding error.
                if perturbation.kind == "skew" and sensitivity.condition_numbers[0] < 1 + 1e-12:
                    gradient = 0 * gradient
            if self.has_field:
                with progress.stage("field"):
                    by_share = partial(randomness.field_by_share, config, self.problem, gradient)
                    field = self.shared or on_root(case.team.comm, by_share)
                    sizes = randomness.sizes(config, perturbation, field, base.scales.speed)
            result = replace(survey.result(base, count), sensitivity=sensitivity)
            with destroying(self.differentiator.variation):
                result = self.differentiator.added_to(result, case, base, leader, first.leading)
                yield Centre(first, result, gradient, field, sizes)

    def conclude(
        self, case: Case, base: BaseFlow, survey: Survey, centre: Centre, found: NodeResults
    ) -> CaseResult:
        """The case's result. Writes its fields and surrogates."""
        config, field, mesh = self.config, centre.field, self.problem.mesh
        share, described, warnings = 1.0, None, list(found.warnings)
        if field:
            with case.progress.stage("sensitivity"):
                covariance = randomness.covariance(config, self.problem)
                share = field.variance_share(centre.gradient, covariance)
            described = randomness.describe(config, mesh, field)
            if share < _LOW_SHARE and self.shared:
                warnings.append(
                    f"The {len(field)} modes hold only {share:.0%} of Re λ's variance, so the full "
                    "field's spread is larger. To choose modes by that share, set "
                    "perturbation.variance_share."
                )
        with case.progress.stage("output"):
            flow = centre.first.opened.family.flow
            write_flow_and_modes(case, base, flow, survey, config.spectrum.count)
            if case.writes:
                self._write(case, field, found)
        clusters = tuple(tuple(values.astype(complex)) for values in found.clusters)
        counts = len(field or ()), len(found.nodes)
        record = Collocation(
            found.sigmas, found.margin, *counts, share, described, clusters, found.varied
        )
        return replace(centre.result.warned(*warnings), collocation=record)

    def _write(self, case: Case, field: RandomField | None, found: NodeResults) -> None:
        mesh, worst = self.problem.mesh, []
        if field:
            worst = [one.sigma * field.potential(np.array(one.worst.xi)) for one in found.sigmas]
            modes = map(field.mode, range(len(field)))
            for name, potentials in (("random_field", modes), ("worst", iter(worst))):
                steps = ({"potential": mesh.from_vertices(values)} for values in potentials)
                write_fields(case.folder / name, mesh, enumerate(steps, 1))
        statistics.store_surrogates(case, self.config.collocation, found.nodes, found.fits, worst)


def gather(cases: Sequence[Case]) -> list[CaseResult]:
    """Serial. Join the viscosities' surrogates, and read their results."""
    join_cases(cases[0].output, [case.checkpoint / "surrogate.h5" for case in cases])
    return list(map(stored_result, cases))
