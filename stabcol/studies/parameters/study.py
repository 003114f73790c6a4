"""Collocation over uncertain parameters at one viscosity (docs/parameters.md).

An attempt follows some eigenvalue branches over the parameters' box, fits Λ(ξ, p), and searches the
right half-plane at corners of the box. If a branch is lost, or a search finds one that was not
followed, the study begins again with a better choice.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from typing import Self

import numpy as np

from stabcol.config.collocation import CollocationConfig
from stabcol.core.arrays import Array
from stabcol.core.errors import SolverError
from stabcol.eigen.clusters import Branches, Cluster
from stabcol.eigen.perturbed import Solution
from stabcol.job.case import Case
from stabcol.job.run import Job
from stabcol.parallel.groups import on_root
from stabcol.records.collocation import Margin, Varied
from stabcol.records.summary import CaseResult
from stabcol.studies.collocate import fitting, statistics
from stabcol.studies.collocate.fitting import Fit
from stabcol.studies.collocate.nodes import Followers, Solves, follow
from stabcol.studies.collocate.study import Centre, CollocationStudy, NodeResults
from stabcol.studies.open_boundaries.budget import tolerated_fall
from stabcol.studies.parameters import box
from stabcol.studies.parameters.candidates import (
    SAME,
    BranchSet,
    Candidates,
    RetryState,
    choose_branch_sets,
    reach,
)
from stabcol.studies.parameters.fitting import Fitter
from stabcol.studies.parameters.flows import Flows
from stabcol.studies.parameters.nodes import LostBranchError, NodeSolver, PointSolves
from stabcol.studies.parameters.sources import crossings, with_sources
from stabcol.studies.parameters.surveys import (
    CornerSearch,
    CornerSearches,
    after_loss,
    after_searches,
    search_warnings,
)
from stabcol.studies.spectrum.cases import BaseFlow
from stabcol.studies.spectrum.survey import Opened, Survey
from stabcol.surrogate.eigenvalue import Surrogate, rightmost_of
from stabcol.surrogate.polynomial import Polynomial

_TOLERANCE = 1e-5  # of the first eigenvalue's reach,
_TOLERANCES = 2e-10, 1e-7  # but between these, times the rate

_MOST_ATTEMPTS = 12


@dataclass(frozen=True)
class Attempt:
    """The nodes, searches and statistics for one choice of branches. Collective on the team."""

    case: Case  # with a checkpoint of its own
    settings: CollocationConfig
    centre: Centre
    candidates: Candidates
    surveys: CornerSearches
    followed: Sequence[BranchSet]

    @property
    def _rate(self) -> float:
        return self.candidates.flows.base.scales.rate

    def run(self, retry: RetryState) -> NodeResults | RetryState:
        """The results, or else the `retry` state with what the next attempt must follow too."""
        with ExitStack() as stack:
            try:
                return self._run(retry, stack)
            except LostBranchError as lost:
                return after_loss(retry, lost, self.surveys, self.followed, self.candidates.flows)

    def _run(self, retry: RetryState, stack: ExitStack) -> NodeResults | RetryState:
        case, settings, ranges = self.case, self.settings, self.candidates.flows.ranges
        solves = PointSolves(case, solver := self._solver())
        # The ends come first, since their searches may call for other branches.
        seen = self._searched(
            solves,
            box.ends_to_search(
                self.followed[0].first_slopes(self._rate)[0], self.candidates.are_whole
            ),
        )
        if better := after_searches(
            retry, self._missed(seen), self.surveys, self.followed, self._rate
        ):
            return better
        grid = box.first_grid(settings, len(ranges))
        xi, central = self._at_centre(solver, solves, stack)
        fits = Fitter(case, settings, solves, central).fit(grid, np.array([one.x for one in seen]))
        tallies = statistics.tally(case, settings, fits)
        with case.progress.stage("sensitivity", case.label("worst cases and margin")):
            sigmas = statistics.per_sigma(case, settings, solves, fits, tallies)
        worst = max(sigmas, key=lambda one: one.sigma).worst.parameters or {}
        corner = np.array([[one.coordinate(np.array(worst[one.name])) for one in ranges]]).round(9)
        if corner.any() and not any(np.allclose(corner, one.x) for one in seen):
            seen += self._searched(solves, corner)
        missed = self._missed(seen)
        if better := after_searches(retry, missed, self.surveys, self.followed, self._rate):
            return better

        with case.progress.stage("sensitivity"):
            try:
                margin, warnings = statistics.margin(case, settings, solves, fits, tallies)
            except LostBranchError:  # at a σ that may be far beyond those asked for
                margin, warnings = Margin(settings.margin_probability, None), []
            gaps = [*retry.warnings, *search_warnings(seen, missed)]
            pairs = list(zip(sigmas, fits, tallies, strict=True))
            sigmas = on_root(
                case.team.comm,
                lambda: tuple(with_sources(*one, settings.seed, bool(gaps)) for one in pairs),
            )
            largest = max(fits, key=lambda one: one.size.sigma).surrogate
            xs = grid.coordinates()
            leads, passes = crossings(
                largest,
                self._names(),
                np.r_[xs, [one.x for one in seen]],
                self._rate,
                settings.seed,
            )
        warnings += statistics.surrogate_warnings(settings, solves.tolerance, fits, tallies)
        if self.centre.field and not retry.joined:  # No search tries the field's rivals.
            spectra = [self.candidates.open(one.kind).opened.spectrum for one in self.followed]
            warnings += statistics.list_warnings(spectra, [one.values for one in self.followed])
        spans: dict[str, tuple[float, ...]] = {one.name: (one.low, one.high) for one in ranges}
        surveyed = self.surveys.records(seen, tolerated_fall(sigmas))
        varied = Varied(spans, len(grid), surveyed, leads, not gaps)
        values = np.column_stack([one.value(x) for one, x in zip(ranges, xs.T, strict=True)])
        nodes = np.block(
            [[xi, values[[0] * len(xi)]], [np.zeros((len(xs) - 1, xi.shape[1])), values[1:]]]
        )
        clusters = [one.values for one in self.followed]
        return NodeResults(nodes, fits, sigmas, margin, clusters, gaps + passes + warnings, varied)

    def _reach(self) -> float:
        return float(reach(*self.followed[0].first_slopes(self._rate)))

    def _solver(self) -> NodeSolver:
        candidates, clusters = self.candidates, []
        for chosen in self.followed:
            one = candidates.open(chosen.kind)
            blocks = map(one.opened.family.spaces.vectors, (chosen.right, chosen.left))
            branches = Branches(chosen.values, *blocks)
            clusters.append(Cluster(one.resolvents, branches[:] if chosen.is_real else branches))
        tolerance = np.clip(_TOLERANCE * self._reach(), *(self._rate * np.array(_TOLERANCES)))
        return NodeSolver(
            candidates.flows, self.followed, clusters, candidates.perturbation, self.centre.field,
            self.settings.tolerance or float(tolerance), self.settings.method == "direct",
        )  # fmt: skip

    def _searched(self, solves: PointSolves, xs: Array) -> list[CornerSearch]:
        entries = np.array([node.entries for node in solves.at_nodes(xs, store=True)])
        return self.surveys.at(xs, rightmost_of(entries, solves.cluster_sizes, solves.signed))

    def _missed(self, seen: Sequence[CornerSearch]) -> list[CornerSearch]:
        """The searches whose rightmost eigenvalue is none of those followed.

        A neighbouring wavenumber may lead by less than the surrogate's own error, unless that
        changes the sign of Re λ.
        """
        slack = self.settings.surrogate_tolerance * self._reach() / 10
        return [one for one in seen if one.excess > SAME * self._rate + slack * one.agrees]

    def _at_centre(
        self, solver: NodeSolver, solves: PointSolves, stack: ExitStack
    ) -> tuple[Array, list[Fit]]:
        """The random field's nodes and surrogates at the central values, for these branches."""
        case, field, sizes = self.case, self.centre.field, self.centre.sizes
        if not field:
            (node,) = solves.at_nodes(np.zeros((1, len(solves.ranges))))
            constant = Polynomial.of_terms(0, [()], node.entries[None])
            value, shape = complex(self.followed[0].values[0]), solves.cluster_sizes
            surrogate = Surrogate(case.viscosity, 0.0, value, shape, constant, solves.signed)
            origin = Solution(node.entries, node.error, node.method)
            return np.zeros((1, 0)), [Fit(sizes[0], [origin], surrogate, 0.0)]
        followers, reals = [], []
        pairs = zip(self.followed, solver.clusters, strict=True)
        for kind, own in groupby(pairs, key=lambda pair: pair[0].kind):
            one, given = self.candidates.open(kind), [cluster.branches for _, cluster in own]
            following = follow(one, solver.perturbation, field, self.centre.sigma, given)
            followers.append(stack.enter_context(following))
            reals.append(one.opened.pencil.is_real)
        grid = fitting.first_grid(self.settings, len(field))
        case.say(f"{len(field)} modes, {len(grid):,} nodes for {len(sizes)} σ")
        central = Solves(case, self.settings, Followers(followers, reals), self._rate)
        # The joint surrogate's checks cover this one too, unless its own are to steer its grid.
        checks = self.settings.checks if fitting.is_adaptive(self.settings, len(field)) else 1
        settings = self.settings.model_copy(update={"checks": checks})
        fits = fitting.fit(case, settings, central, grid, sizes)
        return grid.coordinates(), fits

    def _names(self) -> list[str]:
        """Each followed branch in words: its central eigenvalue and its family."""
        topics = [self.candidates.open(chosen.kind).opened.case.topic for chosen in self.followed]
        return [
            f"λ = {value:.4g}{f' ({topic})' * bool(topic)}"
            for chosen, topic in zip(self.followed, topics, strict=True)
            for value in chosen.values
        ]


@dataclass(frozen=True)
class ParameterStudy:
    """Takes a case, its central flow and its spectra to its result. Collective on the team."""

    common: CollocationStudy

    @classmethod
    def of(cls, job: Job, common: CollocationStudy) -> Self:
        """Checks the input first. Collective on all ranks."""
        job.progress.say(f"parameter nodes: {box.describe_cost(job.config)}")
        with job.progress.stage("mesh"):
            on_root(job.world, lambda: box.refuse_bad_shapes(job.config))
        return cls(common)

    def __call__(self, case: Case, base: BaseFlow, survey: Survey, leader: Opened) -> CaseResult:
        """Repeats attempts until one has followed every branch that was found to lead."""
        common, retry = self.common, RetryState()
        surveyor, perturbation = common.surveyor, common.perturbation
        with common.centre(case, base, survey, leader) as centre, ExitStack() as stack:
            with case.progress.stage("rivals", case.label("the parameters' slopes")):
                if case.team.index:  # While the first group finds them, the others factorise.
                    leading = centre.first.leading
                    centre.first.resolvents.solve(complex(leading.values[0]), leading.right[:1])
                variation = common.differentiator.variation
                flows = Flows(case, variation, box.ranges_of(common.config), base)
            random = perturbation, centre.field, centre.sigma
            opened = {leader.family.kind: centre.first}
            candidates = Candidates(case, flows, surveyor, survey, *random, stack, opened)
            surveys = CornerSearches(case, flows, surveyor)
            for number in range(1, _MOST_ATTEMPTS + 1):
                with case.progress.stage("rivals"):
                    followed = choose_branch_sets(candidates.gather(retry), retry, base.scales.rate)
                case.say(f"following {sum(len(one.values) for one in followed)} branch(es)")
                own = case.about(f"branches-{number}", "")
                attempt = Attempt(
                    own, common.config.collocation, centre, candidates, surveys, followed
                )
                if isinstance(found := attempt.run(retry), NodeResults):
                    return common.conclude(case, base, survey, centre, found)
                retry = found
        raise SolverError(
            "Too many branches meet or take the lead within the parameters' ranges to be "
            "followed. Narrow the ranges."
        )
