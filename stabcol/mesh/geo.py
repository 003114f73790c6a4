"""Running a .geo file once, as `gmsh -setnumber` does, in a process that is watched.

A .geo file is a program: it may print, exit, never end, or ask for a mesh that fills the memory.
`read_script` takes its text, with that of the files it includes. `run_script` hands it to Gmsh,
follows Gmsh's log, and enforces the limits on time and memory. If meshing is slow, a second Gmsh
meshes the geometry more coarsely, to forecast the number of cells.
"""

import math
import os
import re
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from stabcol.core import limits
from stabcol.core.errors import InputError, suggestion
from stabcol.core.isolation import Child, started
from stabcol.core.memory import host_limit
from stabcol.mesh.formats.text import decoded
from stabcol.mesh.gmsh_model import gmsh_session

type Report = Callable[[str], None]  # takes a line of progress

QUIET = 3.0  # seconds before the first line of progress, and before the size is forecast
_INTERVAL = 10.0  # seconds between lines of progress
_FORECAST_SECONDS = 60.0
_FORECAST_CELLS = 10_000  # enough to extrapolate from
_PARSED = "the script has run"
_SIZES = "Look for a mistyped mesh size, or number of points or layers."
_TEXT_OR_COMMENT = re.compile(r'"[^"]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_ARGUMENTS = r'(?:"[^"]*"|[^;"])*;'


@dataclass(frozen=True)
class Script:
    """The text of a .geo file, made fit for Gmsh's parser."""

    path: Path  # with its folder resolved
    texts: dict[Path, str]  # its own, and those of the files that it includes by name

    @property
    def code(self) -> str:
        """All statements, without comments and strings."""
        return "\n".join(_TEXT_OR_COMMENT.sub(" ", text) for text in self.texts.values())

    def edited(self, edit: Callable[[str], str]) -> "Script":
        texts = {path: edit(_without_comments(text)) for path, text in self.texts.items()}
        return Script(self.path, texts)

    def saved(self, folder: Path) -> Path:
        """A file for Gmsh to open: the user's own, if it can read that.

        A copy stands among links to all that surrounds the original, so relative paths still hold.
        """
        if all(path.read_bytes() == text.encode() for path, text in self.texts.items()):
            return self.path
        for path, text in self.texts.items():
            (copy := _within(folder, path)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(text.encode())
        for parent in {parent for path in self.texts for parent in path.parents}:
            with suppress(PermissionError):
                for entry in parent.iterdir():
                    if not os.path.lexists(link := _within(folder, entry)):
                        link.symlink_to(entry)
        return _within(folder, self.path)


def read_script(path: Path) -> Script:
    """Decode the file, and the .geo files that it includes or merges by name."""
    texts: dict[Path, str] = {}
    waiting = [first := _resolved(path)]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path] = decoded(path.read_bytes())
            names = re.findall(r'\b(?:Include|Merge)\s*"([^"]*)"', _without_comments(texts[path]))
            named = [path.parent / name for name in names if name.lower().endswith(".geo")]
            waiting += [_resolved(other) for other in named if other.is_file()]
    if not texts[first].strip():
        raise InputError("the file is empty.")
    # Gmsh drops statements from a last line with no newline.
    return Script(first, {path: text.removesuffix("\n") + "\n" for path, text in texts.items()})


def _without_comments(text: str) -> str:
    return _TEXT_OR_COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else " ", text)


def _resolved(path: Path) -> Path:
    return path.parent.resolve() / path.name


def _within(folder: Path, path: Path) -> Path:
    return folder / path.relative_to(path.anchor)


class _Watch:
    """Follows Gmsh's log, reports on it, and enforces the limits."""

    def __init__(self, child: Child[Any], label: str, report: Report) -> None:
        self.child, self.label, self.report = child, label, report
        self.start = self.last_progress = time.monotonic()
        self.next_report, self.stage = self.start + QUIET, "running the script"
        self.meshing_since: float | None = None
        self.parsed = self.meshing = False
        self.most_memory = min(limits.MESH_BYTES, 0.7 * host_limit())

    @property
    def meshing_seconds(self) -> float:
        return time.monotonic() - (self.meshing_since or 0) if self.meshing else 0

    def poll(self) -> None:
        """Take in the new lines of the log. Raises if a limit is passed."""
        lines, now = self.child.lines(), time.monotonic()
        for line in lines:
            self.parsed |= line == _PARSED
            if found := re.match(r"Info +: (\[ *\d+%\] )?((?:Done |3D )?\w+ing\b[^(]*|.*)", line):
                if re.match(r"(Meshing|Optimizing|Refining)\b", found[2]):
                    self.meshing, self.meshing_since = True, self.meshing_since or now
                    self.stage = found[2].strip(". ").lower()
                elif re.match(r"\d+ nodes \d+ elements|Done refining", found[2]):
                    self.meshing, self.last_progress, self.stage = False, now, "checking the cells"
                elif found[1]:
                    self.last_progress = now
        if now > self.next_report:
            self.next_report = now + _INTERVAL
            self.report(f"{self.label}: {self.stage}")
        if self.parsed and not self.meshing:
            return
        if not self.meshing and now - self.last_progress > limits.SCRIPT_SECONDS:
            raise InputError(
                f"the script has run for {limits.SCRIPT_SECONDS} s, the limit, and has not come to "
                "meshing. Look for a loop that never ends. If it needs so long, mesh it with Gmsh "
                "and give the .msh file."
            )
        if now - self.start > limits.MESHING_SECONDS:
            raise InputError(
                f"meshing has taken {limits.MESHING_SECONDS:,} s, the limit. {_SIZES} If it needs "
                "so long, mesh it with Gmsh and give the .msh file."
            )
        if self.child.memory > self.most_memory:
            raise InputError(
                f"Gmsh has taken {self.most_memory / 2**30:.2g} GiB, the limit, while "
                f"{self.stage}. {_SIZES}"
            )


def run_script[T](
    script: Script,
    parameters: Mapping[str, float],
    task: Callable[..., T],
    *arguments: Any,
    report: Report = lambda line: None,
) -> T:
    """`task(gmsh, *arguments)`, called in Gmsh's process once the script has run."""
    numbers = _as_spelt(script, parameters)
    with tempfile.TemporaryDirectory() as folder:
        call = (script, Path(folder), numbers, task, arguments)
        with started(_in_gmsh, *call) as child:
            watch = _Watch(child, f"meshing {script.path.name}", report)
            while child.running and watch.meshing_seconds < QUIET:
                watch.poll()
            if slow := child.running:
                _forecast(script, numbers, watch)
            while child.running:
                watch.poll()
            result = child.result()
            if result is None and watch.meshing:
                if not slow:
                    _forecast(script, numbers, watch)
                raise InputError(
                    f"Gmsh stopped while {watch.stage}, perhaps out of memory. {_SIZES}"
                )
    if result is None:
        raise InputError(
            "Gmsh stopped while reading it. Open it in Gmsh to see why; a .geo file must not Exit."
        )
    return result


def _forecast(script: Script, numbers: dict[str, float], watch: _Watch) -> None:
    """Coarser meshes, made alongside, tell what a slow one will come to."""
    with tempfile.TemporaryDirectory() as folder:
        call = (script.edited(_without_effects), Path(folder), numbers, _forecast_cells, ())
        with started(_in_gmsh, *call) as coarse:
            end = time.monotonic() + _FORECAST_SECONDS
            while coarse.running and watch.meshing and time.monotonic() < end:
                watch.poll()
                coarse.lines()
                if coarse.memory > watch.most_memory / 4:
                    return
            try:
                cells = coarse.result()
            except InputError:  # A coarse mesh may fail where the real one does not.
                return
    if cells and cells > 1.3 * limits.MESH_CELLS:
        raise InputError(
            f"it would have about {float(f'{cells:.2g}'):,.0f} cells, and the limit is "
            f"{limits.MESH_CELLS:,}. {_SIZES}"
        )
    if cells:
        watch.report(f"{watch.label}: about {float(f'{cells:.2g}'):,.0f} cells are expected")


def _as_spelt(script: Script, parameters: Mapping[str, float]) -> dict[str, float]:
    """The parameters under the script's names, which may differ in letter case."""
    code, numbers = script.code, {}
    words, assigned = set(re.findall(r"\w+", code)), re.findall(r"(\w+)\s*=(?!=)", code)
    for name, value in parameters.items():
        plain = re.sub("[- ]", "_", name)
        matches = {plain} & words or {word for word in assigned if word.lower() == plain.lower()}
        if not matches:  # Some names only arise as the script runs.
            known = run_script(script.edited(_without_effects), {}, _names)
            if not (matches := {word for word in known if word.lower() == plain.lower()}):
                raise InputError(f"it has no parameter '{name}'. {suggestion(name, known)}")
        if len(matches) > 1:
            raise InputError(f"'{name}' could be {' or '.join(sorted(matches))}. Spell it as one.")
        if (spelt := matches.pop()) in numbers:
            raise InputError(f"its parameter '{spelt}' is given twice. Remove one.")
        numbers[spelt] = float(value)
    return numbers


def _names(gmsh: ModuleType) -> list[str]:
    return list(gmsh.parser.getNames())


def _in_gmsh[T](
    script: Script,
    folder: Path,
    numbers: dict[str, float],
    task: Callable[..., T],
    arguments: tuple[Any, ...],
) -> T:
    options = [word for pair in numbers.items() for word in ("-setnumber", *map(str, pair))]
    with gmsh_session(*options) as gmsh:
        gmsh.option.setNumber("General.Terminal", 1)
        try:
            _parse(gmsh, script.saved(folder), folder)
            _refuse_overwritten(gmsh, script.code, numbers)
            print(f"\n{_PARSED}", flush=True)
            return task(gmsh, *arguments)
        except (InputError, OSError):
            raise
        except Exception as error:  # Gmsh raises nothing more specific.
            if not str(error):  # as when an allocation fails
                raise SystemExit from None
            raise InputError(f"Gmsh reports: {error}. Mend the file.") from None


def _parse(gmsh: ModuleType, path: Path, folder: Path) -> None:
    gmsh.option.setNumber("General.AbortOnError", 0)  # The line is named only after the cause.
    gmsh.logger.start()
    gmsh.open(str(path))
    errors = [line[7:] for line in gmsh.logger.get() if line.startswith("Error: ")]
    gmsh.logger.stop()
    if errors:
        placed = next((n for n, error in enumerate(errors[:4]) if ", line " in error), 0)
        text = "; ".join(dict.fromkeys([errors[placed], errors[0]])).replace(str(folder), "")
        raise InputError(f"Gmsh reports: {text}. Mend the file.")
    # The script may have turned the log off.
    for name, value in {"AbortOnError": 2, "Terminal": 1, "Verbosity": 5}.items():
        gmsh.option.setNumber(f"General.{name}", value)


def _refuse_overwritten(gmsh: ModuleType, code: str, numbers: dict[str, float]) -> None:
    for name, value in numbers.items():
        # A script may build on the number, as in h = h / 2.
        assignments = re.findall(rf"(?:^|;)\s*{name}\s*([-+*/]?=(?!=)[^;]*)", code, re.MULTILINE)
        builds = all(text[0] != "=" or re.search(rf"\b{name}\b", text) for text in assignments)
        if list(gmsh.parser.getNumber(name)) not in ([value], []) and not (assignments and builds):
            raise InputError(f"it overwrites '{name}'. Declare it as DefineConstant[{name} = …];")


def _without_effects(text: str) -> str:
    """A script that stops before it would mesh, and writes and starts nothing."""
    text = re.sub(r"\bMesh\s+\w+\s*;", "Abort;", text)
    return re.sub(rf"\b(?:\w*SystemCall|System|Save|Print|Printf)\b(?!\.){_ARGUMENTS}", "", text)


def _forecast_cells(gmsh: ModuleType) -> float:
    """The number of cells that the model will have, or 0 if it is small.

    With all sizes multiplied by f it has N(f) cells. From N(2f) and N(f) comes the order p of the
    growth, and the forecast is N(f) f^p.
    """
    dimension, own = gmsh.model.getDimension(), gmsh.option.getNumber("Mesh.MeshSizeFactor")
    quick = {"ElementOrder": 1, "Optimize": 0, "OptimizeNetgen": 0, "HighOrderOptimize": 0}
    for name, value in {**quick, "FlexibleTransfinite": 1, "LcIntegrationPrecision": 1e-3}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.option.setNumber("General.Terminal", 0)

    def count(factor: float, dimension: int) -> int:
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeFactor", own * factor)
        try:
            gmsh.model.mesh.generate(dimension)
        except Exception:  # Too coarse a boundary may cross itself.
            return 0
        return sum(map(len, gmsh.model.mesh.getElements(dimension)[1]))

    factor = 2.0**60
    fewest = count(factor, 1)
    while factor > 64 and count(factor / 4, 1) < 1.5 * fewest + 20:
        factor /= 4
    before, cells = count(2 * factor, dimension), count(factor, dimension)
    while factor > 2 and (cells < _FORECAST_CELLS or not 0 < before < cells / 1.5):
        factor /= 2
        before, cells = cells, count(factor, dimension)
    if cells < _FORECAST_CELLS or not before:
        return 0
    # Boundaries and fixed parts make the growth poll slower than it will be.
    order = min(dimension, math.ceil(math.log2(max(cells / before, 1)) - 0.5))
    return cells * factor**order
