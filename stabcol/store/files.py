"""Files that are either whole or absent, and that carry their format version."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from stabcol.core.errors import InputError
from stabcol.records.codec import decode, encode

FORMAT = 3  # docs/outputs.md says how the formats differ


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Write to the path that this yields; it replaces `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def check_format(path: Path, version: Any) -> None:
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} has format {version}, and this stabcol reads formats 1 to {FORMAT}. If a "
            "newer stabcol wrote it, upgrade."
        )


def write_json(path: Path, content: object) -> None:
    """A record, or a map."""
    write_text(path, json.dumps({"format": FORMAT, **encode(content)}, indent=1) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """As it stands in the file, with its format."""
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, content.get("format"))
    except (OSError, json.JSONDecodeError, UnicodeDecodeError, AttributeError, TypeError) as error:
        raise _unreadable(path, error) from None
    return content


def read_record[T](path: Path, kind: type[T]) -> T:
    content = read_json(path)
    try:
        return decode(kind, content)
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"{path} holds no study's results. Give an output folder.") from None


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """CSV has no place for a version; summary.json beside it holds that."""
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


@contextmanager
def create_hdf5(path: Path) -> Iterator[h5py.File]:
    # HDF5's own locks fail on many cluster file systems, and no file here has two writers.
    with atomic(path) as partial, h5py.File(partial, "w", locking=False) as file:
        file.attrs["format"] = FORMAT
        yield file


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    try:
        file = _open_for_reading(path)
    except OSError as error:
        raise _unreadable(path, error) from None
    with file:
        check_format(path, file.attrs.get("format"))
        yield file


def _open_for_reading(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        # HDF5 refuses a file that this process has open with other flags. As a stream it is new.
        return h5py.File(io.BytesIO(path.read_bytes()), "r")


def _unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return InputError(f"There is no file {path}. Give the output folder of a finished run.")
    if isinstance(error, OSError) and error.errno:  # The system's refusal, not the content's.
        return InputError(f"{path} cannot be read ({error.strerror}). Check it and its rights.")
    if path.suffix != ".h5" and isinstance(error, OSError) and not h5py.is_hdf5(path):
        return InputError(f"{path} is no HDF5 file. Give the output folder of a finished run.")
    return InputError(f"{path} is damaged ({error}). Remove it and run the study again.")


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with create_hdf5(path) as file:
        for name, array in arrays.items():
            file[name] = array


def load_arrays(path: Path) -> dict[str, Any]:
    with open_hdf5(path) as file:
        return {name: dataset[()] for name, dataset in file.items()}
