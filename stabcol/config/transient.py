"""The keys under `transient`. docs/config.md describes them."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stabcol.config.values import Count, Formulas, Number, Positive, Section, Whole, as_list, choice
from stabcol.core import limits

SHARED = "shared"  # the name of phase 1 among the runs
_SOURCES = ("kind", "node", "xi", "potential", "worst")

Steps = Annotated[Count, Field(le=limits.TIME_STEPS)]
Picard = Annotated[Whole, Field(ge=0, le=10)]
Xi = Annotated[list[Annotated[Number, Field(ge=-3, le=3)]], BeforeValidator(as_list)]


class RunConfig(Section):
    """Written as one word, or as a map with one source of δ."""

    kind: Annotated[
        Literal["none", "benign", "lively"] | None, choice("none", "benign", "lively")
    ] = None
    node: Annotated[Whole, Field(ge=0)] | None = None
    xi: Xi | None = None
    potential: Formulas | None = None
    worst: Path | None = None
    scale: Annotated[Number, Field(ge=-1e30, le=1e30)] | None = None
    name: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(getattr(self, key) is not None for key in _SOURCES) != 1:
            raise ValueError(f"give exactly one of {', '.join(_SOURCES)}.")
        if self.name and not re.fullmatch(r"\w[\w.+-]{0,60}", self.name):
            raise ValueError("a run's name also names its files: use letters, digits, - and _.")
        return self

    @property
    def label(self) -> str:
        source = next(key for key in _SOURCES if getattr(self, key) is not None)
        stem = self.kind or (f"node-{self.node}" if source == "node" else source)
        return self.name or (stem if self.scale is None else f"{stem}-x{self.scale:g}")


def _runs(value: Any) -> list[Any]:
    return [{"kind": run} if isinstance(run, str) else run for run in as_list(value)]


class FirstPhase(Section):
    steps: Steps | None = None
    acceleration: Positive | None = None
    picard: Picard = 2

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        self.at_most_one_of("steps", "acceleration")
        return self


class SecondPhase(Section):
    steps: Steps = 700
    end_time: Positive | None = None
    picard: Picard = 1
    tolerance: Positive | None = None
    stabilised: bool = True
    max_dt: Positive | None = None


class TransientConfig(Section):
    start: Annotated[Literal["rest", "steady"], choice("rest", "steady")] = "rest"
    tolerance: Positive | None = None
    phase1: FirstPhase = FirstPhase()
    phase2: SecondPhase = SecondPhase()
    runs: (
        Annotated[
            list[RunConfig],
            BeforeValidator(_runs),
            Field(min_length=1, max_length=limits.LIST_LENGTH),
        ]
        | None
    ) = None
    scale: Positive = 1e-5
    mean_from: Annotated[Number, Field(ge=0)] | None = None  # the time at which the mean begins
    snapshot_every: Annotated[Whole, Field(ge=0)] = 20
    checkpoint_every: Count = 20
    refactorise: Annotated[Literal["auto", "always"], choice("auto", "always")] = "auto"

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [SHARED, *(run.label.lower() for run in self.runs or [])]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the run name '{twice[0]}' is taken. Give each run its own 'name'.")
        if self.start == "steady" and self.phase1 != FirstPhase():
            raise ValueError("'start: steady' has no phase 1. Remove 'phase1'.")
        return self
