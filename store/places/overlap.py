"""Have several requests under way at once, since a far store is slow to answer each."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")


def in_background(step: Callable[[], T]) -> Future[T]:
    """Unlike a pool's, this thread lets the process end while it waits for a store."""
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
    """The results in order, with up to `width` steps under way. None outlasts an error."""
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
