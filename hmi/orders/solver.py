"""A process for work that takes seconds, so that the screens never wait for it."""

import asyncio
import os
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec, TypeVar, cast

from cellctl.errors import CellctlError, InputError

_IDLE_S = 60.0
"""Then the process ends, and gives its memory back."""
_LENGTH_BYTES = 8

P = ParamSpec("P")
T = TypeVar("T")


class Solver:
    """It does one job at a time."""

    def __init__(self, what: str, longest_s: float) -> None:
        self._what, self._longest_s = what, longest_s
        self._process: asyncio.subprocess.Process | None = None
        self._idle: asyncio.TimerHandle | None = None
        self._turn = asyncio.Lock()

    async def __call__(self, job: Callable[P, T], /, *arguments: P.args, **named: P.kwargs) -> T:
        """Raises the job's `InputError`, and a `CellctlError` for any other failure."""
        async with self._turn:
            if self._idle is not None:
                self._idle.cancel()
            try:
                async with asyncio.timeout(self._longest_s):
                    kind, answer = pickle.loads(await self._ask(pickle.dumps((job, arguments, named))))
            except (OSError, asyncio.IncompleteReadError) as error:
                self.end()
                late = f"took longer than the limit of {self._longest_s:.0f} s"
                cause = late if isinstance(error, TimeoutError) else "was cut short. Memory may have run out"
                raise CellctlError(f"{self._what} {cause}.") from None
            except asyncio.CancelledError:
                self.end()
                raise
            self._idle = asyncio.get_running_loop().call_later(_IDLE_S, self.end)
        if kind == "done":
            return cast(T, answer)
        raise InputError(answer) if kind == "refused" else CellctlError(f"{self._what} failed: {answer}")

    async def _ask(self, question: bytes) -> bytes:
        if self._process is None or self._process.returncode is not None:
            pipe = asyncio.subprocess.PIPE
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe
            )
        to_it, from_it = self._process.stdin, self._process.stdout
        assert to_it is not None and from_it is not None
        to_it.write(question)
        await to_it.drain()
        return await from_it.readexactly(int.from_bytes(await from_it.readexactly(_LENGTH_BYTES)))

    def end(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(ProcessLookupError):
                process.kill()

    async def close(self) -> None:
        process = self._process
        self.end()
        if process is not None:
            await process.wait()


def _serve() -> None:
    """Until the server closes the pipe, or is killed."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError, BrokenPipeError):
        os.dup2(2, 1)  # What a library prints is no answer.
        while True:
            job, arguments, named = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps(("done", job(*arguments, **named)))
            except InputError as error:
                answer = pickle.dumps(("refused", str(error)))
            except Exception as error:
                sys.excepthook(type(error), error, error.__traceback__)
                answer = pickle.dumps(("failed", repr(error)))
            answers.write(len(answer).to_bytes(_LENGTH_BYTES) + answer)
            answers.flush()


if __name__ == "__main__":
    _serve()
