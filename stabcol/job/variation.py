"""A config's flow at other values of its parameters, on the same cells and nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from stabcol.config import Config
from stabcol.core.errors import InputError
from stabcol.families.family import Families
from stabcol.flow.krylov import FactorCache
from stabcol.flow.model import Flow
from stabcol.job.findings import Findings
from stabcol.job.problem import Problem, posed_on, problem_on
from stabcol.mesh.listing import Options
from stabcol.mesh.morphing import Morph, MorphError
from stabcol.mesh.transfer import moved_with
from stabcol.parallel.groups import on_root


@dataclass(frozen=True)
class Variant:
    """The config, the problem and the families of disturbances at one set of values."""

    config: Config
    problem: Problem
    families: Families

    @property
    def flow(self) -> Flow:
        return self.families.flow


class Variation:
    """Builds only what the parameters reach. Collective on the flow's communicator.

    The central flow stays the caller's. Fields pass from one variant to another as they are, and
    `factors` serve the steady solves of them all.
    """

    def __init__(self, config: Config, problem: Problem, families: Families) -> None:
        self.central = self._last = Variant(config, problem, families)
        self.factors = FactorCache()
        self._in_data = config.reach.conditions | config.reach.mesh
        self._morph: Morph | None = None

    def at(self, values: Mapping[str, float]) -> Variant:
        """The flow at these values of the parameters, which lasts until the next call.

        Raises InputError where the config makes no sense.
        """
        config, last = self.central.config.at(values), self._last
        if self._data(config) == self._data(last.config):
            self._last = Variant(config, last.problem, last.families)
            return self._last
        central = self.central.flow
        try:
            problem = on_root(
                central.comm, lambda: self._problem(self.central.problem.pinned(config))
            )
            if self._fits(problem):
                flow = central.driven_by(problem.conditions, problem.force, problem.physics)
            else:
                flow = problem.flow(central.comm)
        except MorphError:
            raise
        except InputError as error:
            place = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            raise InputError(f"at {place}: {error}") from None
        self._release()
        self._last = Variant(config, problem, Families(flow))
        return self._last

    def _data(self, config: Config) -> dict[str, float]:
        return {name: value for name, value in config.values.items() if name in self._in_data}

    def _problem(self, config: Config) -> Problem:
        """On the central mesh, moved if a parameter shapes it. Serial."""
        central, settings = self.central.problem, self.central.config.mesh
        mesh = central.mesh
        if settings.file and config.mesh.parameters != settings.parameters:
            self._morph = self._morph or Morph(
                settings.file, settings.parameters, Options.of(settings)
            )
            moved = problem_on(self._morph.at(config.mesh.parameters), config)
            if np.array_equal(moved.mesh.cells, mesh.cells):
                return moved
            mesh = moved_with(
                mesh, problem_on(self._morph.central, self.central.config).mesh, moved.mesh
            )
        posed = posed_on(mesh, config, central.chosen, Findings(), Findings())
        return replace(posed, warnings=central.warnings, scope=central.scope, notes=central.notes)

    def _fits(self, problem: Problem) -> bool:
        """Whether the central flow's matrices and constraints are this problem's too."""
        ours, theirs = self.central.problem, problem
        return (
            np.array_equal(ours.mesh.points, theirs.mesh.points)
            and np.array_equal(ours.conditions.free, theirs.conditions.free)
            and np.array_equal(ours.conditions.axes, theirs.conditions.axes)
            and len(ours.conditions.integrals) == len(theirs.conditions.integrals)
        )

    def _release(self) -> None:
        last, central = self._last, self.central
        if last.flow.constraints is not central.flow.constraints:
            last.flow.destroy()
        self._last = central

    def destroy(self) -> None:
        self.factors.destroy()
        self._release()
