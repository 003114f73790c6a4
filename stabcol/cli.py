"""The command line. Exit status: 0 done, 2 bad input, 1 a solver failed."""

import argparse
import gc
import io
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NoReturn

from stabcol import __version__
from stabcol.core.errors import InputError, explain

STUDIES = {
    "collocate": "the rightmost eigenvalue's statistics under random perturbations",
    "spectrum": "the steady flow and its rightmost eigenvalues",
    "transient": "time-accurate simulations of the perturbed flow",
    "critical": "the viscosity at which the flow loses stability",
    "nonmodal": "pseudospectra, transient growth and resolvent gain",
}
_MESH_KEYS = {
    "scale": ("FACTOR", "multiplies the file's lengths, as 0.001 does millimetres"),
    "axes": ("A,B", "the file's coordinates that become x and y, such as x,z"),
    "fluid": ("NAMES", "the groups of cells, or the zones, to keep"),
    "facets": ("FILE", "another file, with the facets' labels"),
    "labels": ("NAME", "which of the file's sets of labels to use"),
}
# Other words with one dash are more likely our own options, mistyped.
_PETSC_OPTION = re.compile(r"-([a-z]\w*_\w+|info|help|history)")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stabcol",
        description="How far can the linear stability of a steady flow be trusted?",
        epilog="Studies run alone or under mpirun. PETSc options such as -ts_monitor go last.",
    )
    parser.add_argument("--version", action="version", version=f"stabcol {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    for name, purpose in {**STUDIES, "check": "validate a config and estimate its cost"}.items():
        command = add(name, purpose)
        command.add_argument("config", type=Path, metavar="CONFIG", help="a YAML file")
        command.add_argument(
            "--set", action="append", default=[], metavar="key.path=value", help="override a key"
        )
        command.add_argument(
            "--output", type=Path, metavar="DIR", help="the folder for the results"
        )
    init = add("init", "write a commented config to start from")
    init.add_argument(
        "config",
        type=Path,
        nargs="?",
        default=Path("config.yaml"),
        metavar="CONFIG",
        help="the file to write; config.yaml by default",
    )
    init.add_argument("--mesh", type=Path, help="a mesh file, a .geo file or an OpenFOAM case")
    for key, (value, purpose) in _MESH_KEYS.items():
        init.add_argument(f"--{key}", metavar=value, help=f"mesh.{key}: {purpose}")
    report = add("report", "draw report.html and the figures again from stored results")
    report.add_argument("folder", type=Path, metavar="DIR", help="a finished run's output")
    return parser


@cache
def prepare(command: str | None) -> argparse.Namespace:
    """Read the arguments and start the solvers that they need, or else exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A batch job's locale may lack Greek letters.
            stream.reconfigure(errors="backslashreplace")
    ours, petsc_words = _split(([command] if command else []) + sys.argv[1:])
    parser = _parser()
    arguments = parser.parse_args(ours, argparse.Namespace(petsc=petsc_words))
    if arguments.command in ("init", "report"):
        if petsc_words:
            parser.error(f"{arguments.command} takes no PETSc options, such as {petsc_words[0]}")
        return arguments
    from stabcol.job import startup

    with _exit_on_error(speak=startup.speaks()), _loading():
        startup.start_solvers(petsc_words)
    return arguments


def main(command: str | None = None) -> NoReturn:
    """Run `command`, or the one that the arguments name, and exit."""
    arguments = prepare(command)
    with _exit_on_error(speak=True):
        if arguments.command == "init":
            _init(arguments)
        elif arguments.command == "report":
            _report(arguments.folder)
        else:
            from stabcol.parallel.groups import guarded

            sys.exit(guarded(lambda: _run_study(arguments)))
    sys.exit(0)


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Our words, and PETSc's: each of its options, and what follows up to one of ours."""
    ours: list[str] = []
    theirs: list[str] = []
    owner = ours
    for word in words:
        if _PETSC_OPTION.fullmatch(word):
            owner = theirs
        elif word.startswith("--") or word in ("-h", "-set", "-output"):
            owner = ours
        owner.append(word)
    return ours, theirs


@contextmanager
def _loading() -> Iterator[None]:
    """Modules live to the end, so the garbage collector need not visit them, now or at exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _exit_on_error(*, speak: bool) -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        status, message = explain(error)
        if speak:
            print(f"stabcol: error: {message}", file=sys.stderr, flush=True)
        else:
            time.sleep(3)  # A launcher ends all ranks as soon as one fails.
        sys.exit(status)


def _init(arguments: argparse.Namespace) -> None:
    from stabcol.job.startup import solver_module

    path, mesh = arguments.config, arguments.mesh
    # A config that exists is refused, so anything else that exists can only be meant as the mesh.
    suffix = path.suffix.lower()
    is_other = os.path.exists(path) and suffix not in (".yaml", ".yml")  # noqa: PTH110
    if mesh is None and (is_other or suffix in (".msh", ".geo")):
        path, mesh = Path("config.yaml"), path
    keys = {key: given for key in _MESH_KEYS if (given := getattr(arguments, key)) is not None}
    if keys and mesh is None:
        raise InputError(f"--{next(iter(keys))} says how to take a mesh. Name one with --mesh.")
    if "fluid" in keys:
        keys["fluid"] = keys["fluid"].strip("[]").split(",")
    if "axes" in keys:
        keys["axes"] = keys["axes"].strip("[]")
    with _loading():
        starter = solver_module("stabcol.advice.starter")
    print(starter.write_starter(path, mesh, **keys))


def _report(folder: Path) -> None:
    with _loading():
        from stabcol.report.writer import write_report

    for warning in write_report(folder):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {folder / 'report.html'}.")


def _run_study(arguments: argparse.Namespace) -> None:
    with _loading():
        from mpi4py import MPI

        from stabcol.config import load_config
        from stabcol.job.petsc_options import unused_anywhere
        from stabcol.job.startup import solver_module
        from stabcol.parallel.groups import on_root
        from stabcol.parallel.launcher import check_launcher

    world, name = MPI.COMM_WORLD, arguments.command
    check_launcher(world)
    config = on_root(
        world, lambda: load_config(arguments.config, arguments.set, output=arguments.output)
    )
    with _loading():
        module = solver_module("stabcol.advice.check" if name == "check" else f"stabcol.{name}")
    if name == "check":
        result = on_root(world, lambda: module.check(config))
    else:
        result = getattr(module, name)(config, comm=world)
        for flag in unused_anywhere(world, filter(_PETSC_OPTION.fullmatch, arguments.petsc)):
            if world.rank == 0:
                print(f"warning: no solver read {flag}. See docs/config.md.", file=sys.stderr)
    if world.rank == 0:
        print(result, flush=True)
