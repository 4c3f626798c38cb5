"""Run jobs side by side, in order and in bounded memory."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from threading import Event
from typing import TypeVar

from ssimfast._workers import check_workers, environment_limit, unpin, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count(workers: int | None) -> int:
    """How many threads `workers` stands for."""
    cores = usable_cores()
    return check_workers(workers) or min(cores, environment_limit() or cores)


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    stop: Event | None = None,
) -> Generator[Result, None, None]:
    """``map`` on `threads` threads, reading only a few items ahead. `stop` is set on leaving."""
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=unpin)
    pending: deque[Future[Result]] = deque()
    source = iter(items)
    try:
        while True:
            try:
                pending.append(pool.submit(copy_context().run, function, next(source)))
            except Exception as end:  # as with `map`, what came before a failure is delivered
                yield from (future.result() for future in pending)
                if isinstance(end, StopIteration):
                    return
                raise
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
    finally:
        if stop:
            stop.set()
        pool.shutdown(cancel_futures=True)
