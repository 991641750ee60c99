"""Running collected tests in a forked copy of this process, which a mutant may spoil as it likes."""

import os
import pickle
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from types import FrameType
from typing import TypeVar

import pytest

T = TypeVar("T")
MEMORY = 4 * 2**30
# A test that takes more CPU seconds than this while it is traced is a simulation, and is left out.
SLOW = 0.6


@dataclass(frozen=True)
class Trace:
    """What a test takes on the true code, and the lines that it runs there: none if it is slow or fails."""

    seconds: float
    lines: dict[str, set[int]]


def forked(work: Callable[[], Iterator[T]]) -> list[T]:
    """What `work` yields in a child process, up to the point where it ends or dies."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", RuntimeWarning)
            with open(writing, "wb", buffering=0) as pipe:
                for each in work():
                    pickle.dump(each, pipe)
        finally:
            os._exit(0)
    os.close(writing)
    found = []
    with open(reading, "rb") as pipe:
        while pipe.peek(1):
            found.append(pickle.load(pipe))
    os.waitpid(child, 0)
    return found


def passes(test: pytest.Item, seconds: float) -> bool:
    """Run a test without pytest's reports. After `seconds` of CPU time, SIGPROF ends the process."""
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        test.ihook.pytest_runtest_setup(item=test)
        test.ihook.pytest_runtest_call(item=test)
        test.ihook.pytest_runtest_teardown(item=test, nextitem=None)
    except BaseException:
        return False
    signal.setitimer(signal.ITIMER_PROF, 0)
    return True


def traces(tests: Sequence[pytest.Item]) -> list[Trace]:
    """Each test's trace. One that fails or runs out of time ends its process, and another takes over."""
    root, found = f"{os.getcwd()}{os.sep}", list[Trace]()
    lines: dict[str, set[int]] = {}

    def watch(frame: FrameType, event: str, _: object) -> "Callable[..., object] | None":
        path = frame.f_code.co_filename
        if event == "line":
            lines.setdefault(path.removeprefix(root), set()).add(frame.f_lineno)
        return watch if "finpop_core" in path else None

    def work() -> Iterator[Trace]:
        sys.settrace(watch)  # type: ignore[arg-type]
        for test in tests[len(found) :]:
            lines.clear()
            start = time.process_time()
            if not passes(test, SLOW):
                return
            yield Trace(time.process_time() - start, lines)

    while len(found) < len(tests):
        found += forked(work)
        found += [Trace(SLOW, {})] * (len(found) < len(tests))
    return found
