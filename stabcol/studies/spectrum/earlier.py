"""Extending a search that format 1 or 2 stored, which covered only a guessed band. Serial.

The search is made again. If it lists the same eigenvalues, the stored modes stay, and so does all
the work that was built on them. If not, that work is moved aside and done again.
"""

from pathlib import Path
from typing import Any

import numpy as np

from stabcol.core.arrays import Array
from stabcol.job.case import Case
from stabcol.store.files import load_arrays, open_hdf5
from stabcol.store.folder import set_aside

_LIMITED = "limited-spectrum.h5"
_SAME = 1e-7  # times |λ| + rate
_PAIRS = ("values", "modes", "pressures", "residuals", "adjoints")  # a row for each eigenvalue
# In a case's checkpoint: what no eigenvalue bears on, and the searches, each checked in turn.
_INDEPENDENT = ("steady.h5", "tangents.h5", "flows/*", "*spectrum.h5", ".*")
_OF_THE_FIRST = ("run-*", "growth-*")  # what only the first eigenvalue bears on


def limited_values(case: Case) -> Array | None:
    """The eigenvalues of this case's stored search, if it was limited. It is then renamed."""
    path, limited = case.checkpoint / "spectrum.h5", case.checkpoint / _LIMITED
    if path.exists():
        with open_hdf5(path) as file:
            if "frequency_bound" in file or "near" in file:
                return None
        path.rename(limited)
    if not limited.exists():
        return None
    with open_hdf5(limited) as file:
        return file["values"][()]


def reconciled(case: Case, found: dict[str, Any], count: int, rate: float) -> dict[str, Any]:
    """The arrays to store, given those that a whole search for `count` eigenvalues has `found`."""
    earlier, values = load_arrays(case.checkpoint / _LIMITED), found["values"]
    size = min(len(values), len(earlier["values"]))
    same = np.abs(values[:size] - earlier["values"][:size]) < _SAME * (np.abs(values[:size]) + rate)
    if same.all() and size >= min(count, len(values)):
        dropped = values[size:].real.max(initial=-np.inf)
        return (
            found
            | {name: earlier.get(name, np.zeros((0, 0)))[:size] for name in _PAIRS}
            | {"complete_to": found["complete_to"][:size]}
            | {"complete_from": max(found["complete_from"], dropped)}
        )
    stale = _built_on(case, has_same_first=bool(size and same[0]))
    where = f"; the work built on them is now in {set_aside(case.output, stale)}" if stale else ""
    case.say(f"the stored eigenvalues, from a limited band, were not the rightmost{where}")
    return found


def _built_on(case: Case, *, has_same_first: bool) -> list[Path]:
    spared = (*_INDEPENDENT, *_OF_THE_FIRST) if has_same_first else _INDEPENDENT
    files = [path for path in case.about("", "").checkpoint.rglob("*") if path.is_file()]
    stale = [path for path in files if not any(map(path.match, spared))]
    return stale if has_same_first else [*stale, *case.folder.glob("snapshots")]
