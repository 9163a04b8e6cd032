"""Have several requests under way at once, since a far store is slow to answer each."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def in_background(step: Callable[[], T]) -> Future[T]:
    """Run a step in a daemon thread, and return the future of its result.

    Unlike a pool's thread, this one lets the process end while it waits for a store.
    """
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            future.set_result(step())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="store", daemon=True).start()
    return future


def overlapped(steps: Iterable[Callable[[], T]], width: int) -> Iterator[T]:
    """Yield the steps' results in order, with up to `width` steps under way at once.

    After an error, the steps under way are waited for before it is raised.
    """
    if width == 1:
        yield from (step() for step in steps)
        return
    under_way: deque[Future[T]] = deque()
    try:
        for step in steps:
            under_way.append(in_background(step))
            if len(under_way) == width:
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    except Exception:
        wait(under_way)
        raise
