"""What a study returns, and how it is printed: tables, then warnings, then the verdict."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.core.errors import InputError
from stabcol.records.codec import decode
from stabcol.records.summary import Summary
from stabcol.report.columns import Columns, columns
from stabcol.report.page import notebook
from stabcol.report.tables import Table, sections
from stabcol.report.verdicts import verdicts
from stabcol.store.files import read_json
from stabcol.store.grids import read_grid
from stabcol.store.surrogates import load_surrogate
from stabcol.surrogate.eigenvalue import Surrogate


@dataclass(frozen=True)
class Result:
    """A finished study. Printing it gives the result table."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)  # the content of summary.json

    def eigenvalues(self, case: int = 0) -> Array:
        """Of one viscosity: complex, rightmost first."""
        return np.array([complex(*pair) for pair in self.summary["cases"][case]["eigenvalues"]])

    def surrogate(self, case: int = 0, sigma: int = 0) -> Surrogate:
        """After `collocate`: ĝ for one viscosity and one σ, by their places in the config."""
        return load_surrogate(self.folder, case, sigma)

    def fields(self, name: str, case: int = 0, index: int = 0) -> Any:
        """A PyVista grid: the step `index` of a stored file, such as flow or eigenmodes."""
        if not -(count := len(self.summary["cases"])) <= case < count:
            raise InputError(
                f"case: the result has {count} case(s), counted from 0, so not {case}."
            )
        folder = self.folder / f"case-{case % count + 1}"
        paths = {path.stem: path for path in sorted(folder.glob("*.xdmf"))}
        if name not in paths:
            raise InputError(
                f"{folder} has no fields '{name}'. It has {', '.join(paths) or 'none'}."
            )
        return read_grid(paths[name], index)

    @property
    def tables(self) -> dict[str, Columns]:
        """By name, each a dict of equally long lists, which pandas.DataFrame takes as it is."""
        return columns(records(self))

    def _repr_html_(self) -> str:
        """For notebooks: the verdict, the report's figures if it was drawn, and the numbers."""
        report = self.folder / "report.html"
        return notebook(records(self), report.read_text("utf-8") if report.exists() else "")

    def __str__(self) -> str:
        return render(records(self))


def records(result: Result) -> Summary:
    return decode(Summary, result.summary)


def load_result(folder: str | Path) -> Result:
    """A stored study. This needs neither MPI nor the solvers."""
    return Result(Path(folder), read_json(Path(folder) / "summary.json"))


def render(summary: Summary) -> str:
    lines = []
    for heading, blocks in sections(summary):
        lines.append(heading)
        for block in blocks:
            lines += [
                f"  {line}" for line in (_aligned(block) if isinstance(block, Table) else [block])
            ]
        lines.append("")
    lines += [f"Note: {note}" for note in summary.notes]
    lines += [f"Warning: {warning}" for warning in summary.all_warnings]
    return "\n".join(lines + verdicts(summary))


def _aligned(table: Table) -> list[str]:
    rows = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]
