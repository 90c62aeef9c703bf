"""Blocking work off the event loop, which neither a time limit nor a shutdown has to wait for."""

import asyncio
import ctypes
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from threading import enumerate as all_threads
from typing import NoReturn, TypeVar

T = TypeVar("T")
_NAME = "abandonable"


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own and keeps them all, which costs megabytes."""
    arena_max = -8
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").mallopt(arena_max, 1)


def start_thread(work: Callable[[], T]) -> Future[T]:
    """Unlike an executor's threads, this one does not hold up the exit of the process."""
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    Thread(target=run, name=_NAME, daemon=True).start()
    return result


def leave(status: int) -> NoReturn:
    """A solver that returns while Python is shutting down would abort the process."""
    if any(thread.name == _NAME for thread in all_threads()):
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


async def in_thread(work: Callable[[], T], seconds: float) -> T:
    async with asyncio.timeout(seconds):
        return await asyncio.wrap_future(start_thread(work))
