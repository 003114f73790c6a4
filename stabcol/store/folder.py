"""The output folder: one job at a time, and one config's results in it."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from stabcol.core import locks
from stabcol.core.errors import InputError
from stabcol.core.lease import lease
from stabcol.records.codec import encode
from stabcol.store.files import read_json, write_json

CHECKPOINT = "checkpoint"
# All that a study writes. The checkpoint goes last, as it tells whose results these are.
_OURS = (
    *("summary.json", "report.html", "nodes.csv", "history.csv", "surrogate.h5"),
    *("plots", "adaptation", "case-[0-9]*", CHECKPOINT),
)
_WHOLE_SEARCHES = 3  # the first format whose searches cover every frequency


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Hold the folder against other jobs, on this host or any other."""
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            locked = locks.acquire(held.enter_context((folder / ".lock").open("a")), wait=False)
            held.enter_context(lease(folder, alone_on_host=locked))
        except BlockingIOError:
            raise InputError(
                f"output: another job is writing in {folder}. Wait for it, or use --output."
            ) from None
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", error)
            raise InputError(f"output: cannot write in {folder} ({why}). Use --output.") from None
        yield


def prepare(folder: Path, identity: Mapping[str, Any]) -> str:
    """Keep the folder's work if it has this identity, else move it aside. Says which, if either."""
    record = folder / CHECKPOINT / "identity.json"
    earlier = read_json(record) if record.exists() else {}
    version = earlier.pop("format", None)
    if earlier and "mesh_size" in identity:  # Earlier releases did not store it.
        earlier.setdefault("mesh_size", identity["mesh_size"])
    if earlier == encode(identity):
        if version < _WHOLE_SEARCHES:
            set_aside(folder, _conclusions(folder / CHECKPOINT, identity["command"]))
            write_json(record, identity)
        return f"resuming from the work stored in {folder}"
    found = [path for pattern in _OURS for path in sorted(folder.glob(pattern))]
    message = ""
    if found:
        aside = set_aside(folder, found)
        changed = [key for key, value in encode(identity).items() if earlier.get(key) != value]
        reason = f"other settings ({', '.join(changed)})" if earlier else "another source"
        message = f"{folder} held results from {reason}; they are now in {aside}"
    write_json(record, identity)
    return message


def set_aside(folder: Path, paths: Iterable[Path]) -> Path:
    """Move these paths of the output folder into a new one under earlier/, and return that."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    names = (folder / "earlier" / f"{stamp}-{n}" for n in count(1))
    aside = next(name for name in names if not name.exists())
    for path in paths:
        target = aside / path.relative_to(folder)
        target.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):  # Another group of ranks has just moved it.
            path.rename(target)
    return aside


def _conclusions(checkpoint: Path, command: str) -> list[Path]:
    """The files that rest on searches of a limited band. Without them, a run extends those."""
    patterns = ("case-*/summary.json", "case-*/surveys/*.jsonl", "curve*")
    paths = [path for pattern in patterns for path in checkpoint.glob(pattern)]
    for path in checkpoint.glob("case-*/mesh_error.json"):
        if command == "critical" or read_json(path).get("rivals") == "searched":
            paths.append(path)
    return paths
