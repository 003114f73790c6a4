"""Ranks split into groups that each solve one problem, and groups joined into teams.

A failure on any rank ends the job with one message and its exit status, and leaves no rank waiting.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

from stabcol.core.errors import InputError, SolverError, explain

_PATIENCE = 3.0  # seconds for the other ranks to fail too


def wait(comm: MPI.Comm, timeout: float = float("inf")) -> bool:
    """A barrier that sleeps, so that idle ranks leave the cores to busy ones. False on timeout."""
    request, start = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - start) > timeout:
            return False
        time.sleep(min(0.02, waited / 20))
    return True


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0. Every rank gets its result, or its error."""
    result: Any = None
    error = None
    if comm.rank == 0:
        try:
            result = work()
        except (InputError, SolverError, OSError, MemoryError) as caught:
            error = caught
    if comm.size > 1:
        wait(comm)
        # A plain broadcast holds 2 GB at most, unless MPI is of version 4.
        result, error = pkl5.Intracomm(comm).bcast((result, error))
    if error:
        raise error
    return result


@dataclass(frozen=True)
class Team:
    """The groups that work on one task."""

    comm: MPI.Comm
    group: MPI.Comm  # this rank's
    index: int  # of that group in the team
    groups: int

    def share(self, count: int) -> slice:
        """This group's part of `count` items."""
        return slice(*(-(-count * i // self.groups) for i in (self.index, self.index + 1)))

    @contextmanager
    def split(self, tasks: int) -> Iterator[tuple[int, int, "Team"]]:
        """Into a team for each task, as far as the groups go: this rank's number, theirs, its."""
        parts = min(tasks, self.groups)
        part, comm = self.index % parts, self.comm.Split(self.index % parts, self.comm.rank)
        groups = len(range(part, self.groups, parts))
        yield part, parts, Team(comm, self.group, self.index // parts, groups)
        comm.Free()

    def collect[T](self, items: list[T]) -> list[T]:
        """All groups' items in order, on every rank."""
        wait(self.comm)
        parts = self.comm.allgather(items if self.group.rank == 0 else [])
        return [item for part in parts for item in part]


class Groups:
    """Sub-communicators of `size` ranks. Ranks left over join groups, so none stands idle."""

    def __init__(self, world: MPI.Comm, size: int) -> None:
        self.world = world
        self.count = max(1, world.size // size)
        self.index = world.rank * self.count // world.size
        self.comm = world.Split(self.index, world.rank)
        self.alone = Team(self.comm, self.comm, 0, 1)
        self._owned = [self.comm]

    def deal(self, tasks: int) -> list[tuple[int, Team]]:
        """This rank's tasks. Groups work alone while there are enough tasks, then in teams."""
        alone = tasks - tasks % self.count
        dealt = [(task, self.alone) for task in range(self.index, alone, self.count)]
        if rest := tasks - alone:
            teams = [group * rest // self.count for group in range(self.count)]
            team = teams[self.index]
            self._owned.append(comm := self.world.Split(team, self.world.rank))
            index = self.index - teams.index(team)
            dealt.append((alone + team, Team(comm, self.comm, index, teams.count(team))))
        return dealt

    def destroy(self) -> None:
        for comm in self._owned:
            comm.Free()


def guarded(work: Callable[[], None]) -> int:
    """Do the work on every rank, and return the exit status."""
    # The work may leave messages half sent on any communicator that it uses.
    comm = MPI.COMM_WORLD.Dup()
    try:
        work()
    except (Exception, KeyboardInterrupt) as error:
        status, message = explain(error)
        # Ranks that failed together take turns, so that one speaks and ends the rest.
        if wait(comm, _PATIENCE + 0.2 * min(comm.rank, 50)):
            if comm.rank == 0:
                print(f"stabcol: error: {message}", file=sys.stderr, flush=True)
            return status
        print(f"stabcol: error on rank {comm.rank}: {message}", file=sys.stderr, flush=True)
        time.sleep(0.1)  # Let the launcher pass the message on.
        MPI.COMM_WORLD.Abort(status)
    return 0
