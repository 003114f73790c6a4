"""A whole study: what summary.json holds."""

from dataclasses import dataclass, replace
from typing import Any, Self

from stabcol.records.adaptation import Adaptation
from stabcol.records.codec import inline
from stabcol.records.collocation import Collocation
from stabcol.records.critical import Onset
from stabcol.records.doubt import DomainDoubt, Errors, MeshDoubt, doubts
from stabcol.records.energy import EnergyBudget
from stabcol.records.families import FamilyResult, Sweep
from stabcol.records.given import GivenFlow
from stabcol.records.nonmodal import Nonmodal
from stabcol.records.spectrum import Derivatives, Listing, Sensitivity, Smallest, Steady
from stabcol.records.transient import Ending, Run


@dataclass(frozen=True, kw_only=True)
class CaseResult:
    """One viscosity. Each study fills in its own parts."""

    DERIVED = ("verdict", "mesh_error", "domain_error")

    steady: Steady = inline()
    listing: Listing = inline()  # over all families
    families: tuple[FamilyResult, ...] = ()
    family_of: tuple[int, ...] = ()  # each eigenvalue's place in `families`
    sweep: Sweep | None = None
    is_critical: bool = False  # `critical` has placed it on the threshold
    mesh_doubt: MeshDoubt | None = None
    domain_doubt: DomainDoubt | None = None  # None for an enclosed flow
    adaptation: Adaptation | None = inline(optional=True)
    energy_budget: EnergyBudget | None = None
    warnings: tuple[str, ...] = ()
    sensitivity: Sensitivity | None = inline(optional=True)
    derivatives: Derivatives | None = inline(optional=True)
    smallest: Smallest | None = inline(optional=True)
    collocation: Collocation | None = inline(optional=True)
    phase1: Ending | None = None
    runs: tuple[Run, ...] | None = None
    nonmodal: Nonmodal | None = inline(optional=True)

    @property
    def leading(self) -> complex:
        return self.listing.eigenvalues[0]

    @property
    def mesh_error(self) -> complex | None:
        return (
            self.mesh_doubt.estimate.total if self.mesh_doubt and self.mesh_doubt.estimate else None
        )

    @property
    def domain_error(self) -> complex | None:
        return self.domain_doubt.total if self.domain_doubt else None

    @property
    def errors(self) -> Errors | None:
        return Errors.of(self.mesh_doubt, self.domain_doubt)

    @property
    def budgets(self) -> list[tuple[dict[str, float], complex, EnergyBudget]]:
        """Each with its eigenvalue and its uncertain parameters, which are empty at the centre."""
        varied = self.collocation.varied if self.collocation else None
        surveys = varied.surveys if varied else ()
        found = [(one.parameters, one.eigenvalue, one.energy_budget) for one in surveys]
        found.insert(0, ({}, self.leading, self.energy_budget))
        return [(place, value, budget) for place, value, budget in found if budget]

    @property
    def decisive(self) -> Self:
        """The case as its verdict sees it: led by a mode that grows whatever the boundaries do."""
        budget = self.energy_budget
        if self.leading.real <= 0 or not (budget and (value := budget.damped_growth)):
            return self
        mesh = self.mesh_doubt if budget.is_same_mode else budget.mesh_doubt
        listing = replace(self.listing, eigenvalues=(value,))
        domain = self.domain_doubt if budget.is_same_mode else None
        return replace(
            self, listing=listing, mesh_doubt=mesh, domain_doubt=domain, energy_budget=None
        )

    @property
    def doubts(self) -> list[str]:
        """The names of what leaves the verdict open."""
        case = self if self.is_critical else self.decisive
        searches = [one.listing.search for one in self.families] or [self.listing.search]
        growth = 0 if self.is_critical else case.leading.real
        # A flow that is unstable at its centre stays so, whatever happens at other parameters.
        budgets = [one for place, _, one in case.budgets if growth <= 0 or not place]
        found = doubts(
            growth, self.steady.scales.rate, case.mesh_doubt, searches, case.domain_doubt
        )
        return ["boundary"] * any(one.depends_on for one in budgets) + found

    @property
    def verdict(self) -> str:
        return "undecided" if self.doubts else "unstable" if self.leading.real > 0 else "stable"

    @property
    def title(self) -> str:
        return f"1/ν = {1 / self.steady.viscosity:.6g}"

    def after(self, rounds: Adaptation, onset: Onset | None) -> Self:
        """With the rounds that led to its mesh, of which it is the last."""
        *earlier, last = rounds.adaptation
        error = last.mesh_error if self.mesh_error is None else self.mesh_error
        place = onset.place if onset else None
        last = replace(last, eigenvalue=self.leading, mesh_error=error, critical_value=place)
        return replace(self, adaptation=replace(rounds, adaptation=(*earlier, last)))

    def warned(self, *warnings: str) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings))


@dataclass(frozen=True)
class Provenance:
    date: str
    ranks: int
    groups: int
    versions: dict[str, str]
    mesh_sha256: str
    config: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Summary:
    command: str
    cells: int
    cell_type: str
    unknowns: int
    coordinates: str = "cartesian"
    mirrors: tuple[str, ...] = ()  # their equations
    seconds: dict[str, float]
    onset: Onset | None = inline(optional=True)
    cases: tuple[CaseResult, ...]
    at_rest: bool = False  # nothing drives the flow
    given_flow: GivenFlow | None = None  # if it was not solved for
    scope: tuple[str, ...] = ()  # sentences on what the verdict does not cover
    notes: tuple[str, ...] = ()  # sentences on how the input was read
    warnings: tuple[str, ...]
    provenance: Provenance

    @property
    def all_warnings(self) -> list[str]:
        """Each case's under its title, and then the study's."""
        own = [f"{case.title}: {text}" for case in self.cases for text in case.warnings]
        return [*own, *self.warnings]
