"""Calling a function in a process of its own, for libraries that may crash, print or exit.

multiprocessing would fork an MPI process, or import the caller's script again.
"""

import os
import pickle
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from stabcol.core.errors import InputError

_PAUSE = 0.05  # seconds
_CHUNK = 1 << 16


class Child[T]:
    """A call that is under way."""

    def __init__(self, process: "subprocess.Popen[bytes]", answer: Path) -> None:
        self._process, self._answer, self._rest = process, answer, b""
        self.running = True

    def lines(self) -> list[str]:
        """What it has printed since the last call, after a short wait for news."""
        assert self._process.stdout
        ended, pipe, news = self._process.poll() is not None, self._process.stdout.fileno(), b""
        if select.select([pipe], [], [], 0 if ended else _PAUSE)[0]:
            news = os.read(pipe, _CHUNK)
            if not news:
                time.sleep(_PAUSE / 10)
        self.running = not ended or len(news) == _CHUNK
        *whole, rest = (self._rest + news).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[-1000:]
        return [line.decode(errors="replace") for line in whole]

    @property
    def memory(self) -> int:
        """Its resident bytes, or 0 where the system does not tell."""
        try:
            pages = Path(f"/proc/{self._process.pid}/statm").read_text().split()[1]
        except (OSError, IndexError):
            return 0
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def result(self) -> T | None:
        """Its result, or its InputError; None if it has ended in any other way."""
        try:
            result = pickle.loads(self._answer.read_bytes())
        except (FileNotFoundError, EOFError, pickle.UnpicklingError):
            return None
        if isinstance(result, InputError):
            raise result
        return result


@contextmanager
def started[T](function: Callable[..., T], *arguments: Any) -> Iterator[Child[T]]:
    """The process, and all that it starts, ends with the block, or if the caller is killed."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        call, answer = Path(folder, "call"), Path(folder, "answer")
        call.write_bytes(pickle.dumps((function, arguments)))
        theirs, ours = os.pipe()
        with (
            os.fdopen(theirs),
            os.fdopen(ours, "w"),
            subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(call), str(answer), str(theirs)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=None if os.environ.get("STABCOL_TRACEBACK") else subprocess.DEVNULL,
                env=environment,
                pass_fds=[theirs],
                start_new_session=True,
            ) as process,
        ):
            try:
                yield Child(process, answer)
            finally:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)


def isolated[T](
    function: Callable[..., T], *arguments: Any, timeout: float | None = None
) -> T | None:
    """Its result, or its InputError; None if the process ends in any other way."""
    start = time.monotonic()
    with started(function, *arguments) as child:
        while child.running and (timeout is None or time.monotonic() - start < timeout):
            child.lines()
        return child.result()


def _end_with_the_caller(lifeline: int) -> None:
    os.read(lifeline, 1)  # Nothing is ever written: this returns when the caller is gone.
    os.killpg(0, signal.SIGKILL)


def _answer(call: str, answer: str, lifeline: str) -> None:
    threading.Thread(target=_end_with_the_caller, args=[int(lifeline)], daemon=True).start()
    function, arguments = pickle.loads(Path(call).read_bytes())
    try:
        result = function(*arguments)
    except InputError as refusal:
        result = refusal
    Path(answer).write_bytes(pickle.dumps(result))
    sys.stdout.flush()
    os._exit(0)  # The caller is waiting, and unloading the libraries would take a while.


if __name__ == "__main__":
    _answer(*sys.argv[1:])
