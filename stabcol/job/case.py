"""One viscosity of a study: who works on it, and where its work is kept."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from stabcol.core.errors import InputError
from stabcol.core.progress import Progress
from stabcol.parallel.groups import Team, on_root, wait
from stabcol.store.files import load_arrays, save_arrays
from stabcol.store.folder import CHECKPOINT


@dataclass(frozen=True)
class Case:
    name: str
    viscosity: float
    team: Team
    output: Path  # the whole study's folder
    progress: Progress
    part: str = ""  # a folder in the checkpoint, for work on one family
    topic: str = ""  # and that family, in words
    title: str = ""  # in messages, in place of 1/ν
    mesh: str = ""  # a folder in the checkpoint, for work on another mesh than the config's

    @property
    def checkpoint(self) -> Path:
        return self.output / CHECKPOINT / self.mesh / self.name / self.part

    @property
    def folder(self) -> Path:
        return self.output / self.name

    @property
    def place(self) -> int:
        """Of a config's case, in its list of viscosities."""
        return int(self.name.removeprefix("case-")) - 1

    @property
    def writes(self) -> bool:
        """True on the one rank that writes this case's files."""
        return self.team.comm.rank == 0

    @property
    def alone(self) -> Self:
        """The same case, for work that this rank's group does by itself."""
        return replace(self, team=Team(self.team.group, self.team.group, 0, 1))

    def about(self, part: str, topic: str) -> Self:
        return replace(self, part=part, topic=topic)

    def label(self, stage: str) -> str:
        stage = f"{self.topic}: {stage}" if self.topic else stage
        return f"{self.title or f'1/ν = {1 / self.viscosity:.6g}'}: {stage}"

    def say(self, message: str) -> None:
        self.progress.say(self.label(message))

    def has(self, path: Path) -> bool:
        """Whether it exists: the same answer on all the team's ranks."""
        return on_root(self.team.comm, path.exists)

    def stored(
        self, name: str, compute: Callable[[], Mapping[str, Any]], *, shared: bool = False
    ) -> dict[str, Any]:
        """Arrays that the team's first group computes once; others, and later runs, read them.

        If the work is `shared`, all the groups compute.
        """
        path = self.checkpoint / f"{name}.h5"
        if not self.has(path):
            if shared or self.team.index == 0:
                arrays = compute()
                if self.writes:
                    save_arrays(path, arrays)
            wait(self.team.comm)
            if not path.exists():
                raise InputError(f"output: some ranks cannot see {path}. Use a shared file system.")
        return load_arrays(path)
