"""Independent jobs on all local cores, or on a Dask cluster, with the same results either way."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any, Protocol, TypeVar

from edge.errors import InputError, LinkError

T = TypeVar("T")


class Mapper(Protocol):
    """Like `map`. The function is defined at a module's top level, and gets its seed as an
    argument, so that it makes no difference where it runs."""

    def __call__(self, function: Callable[..., T], /, *arguments: Iterable[Any]) -> list[T]: ...


def in_turn(function: Callable[..., T], /, *arguments: Iterable[Any]) -> list[T]:
    return list(map(function, *arguments))


@contextmanager
def workers(
    cluster: str | None = None, on_progress: Callable[[int, int], None] = lambda done, of: None
) -> Iterator[Mapper]:
    with _cluster(cluster) if cluster else _local_cores() as executor:

        def counted(results: Iterable[T], total: int) -> list[T]:
            done = []
            for result in results:
                done.append(result)
                on_progress(len(done), total)
            return done

        def spread(function: Callable[..., T], /, *arguments: Iterable[Any]) -> list[T]:
            jobs = list(zip(*arguments, strict=False))
            if not cluster and min(len(jobs), _cores()) < 2:
                return counted((function(*job) for job in jobs), len(jobs))
            futures = [executor.submit(function, *job) for job in jobs]
            try:
                return counted((future.result() for future in futures), len(jobs))
            finally:
                for future in futures:
                    future.cancel()

        yield spread


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _local_cores() -> Executor:
    # A forked child would inherit the solver's threads without the threads.
    return ProcessPoolExecutor(_cores(), get_context("spawn"))


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask: pip install 'tidewatt[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LinkError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise LinkError(f"the Dask scheduler at {address} has no worker") from None
        yield client.get_executor(pure=False)
