"""Wait for a store whose failure can pass."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from store.places.faults import cause_of, is_busy, is_expired, is_unreachable, worded
from store.schema import StoreError

T = TypeVar("T")

#: How long a run waits for its store, unless it is told otherwise.
RUN_SECONDS = 120.0
_FIRST_PAUSE, _LONGEST_PAUSE, _CHECKPOINT_SECONDS = 0.1, 4.0, 0.2


def _nothing(*_: object) -> None:
    pass


@dataclass
class Patience:
    #: By default, enough for a command that only reads to get over a dropped connection.
    seconds: float = 5.0
    #: Until the store has answered once, no answer means a wrong address, and is not waited for.
    has_answered: bool = False
    #: Told the cause of each failure that is waited for, and None when the wait is over.
    on_wait: Callable[[str | None], None] = _nothing
    #: Called often during a wait, which it may end by raising a StoreError.
    checkpoint: Callable[[], None] = _nothing

    def attempt(self, action: str, step: Callable[[], T], before_retry: Callable[[], None]) -> T:
        """Return the result of a step that is safe to repeat, retrying while its failure may pass.

        The pauses double, up to a deadline. Whatever the step raises comes out as a StoreError.
        """
        deadline = time.monotonic() + self.seconds
        pause = _FIRST_PAUSE
        has_waited = False
        while True:
            try:
                if has_waited:
                    before_retry()
                result = step()
            except StoreError:
                raise
            except Exception as error:  # each remote file system has exceptions of its own
                is_lost = is_unreachable(error) or is_expired(error)
                can_pass = is_busy(error) or (self.has_answered and is_lost)
                seconds_left = deadline - time.monotonic()
                if not can_pass or seconds_left <= 0:
                    raise worded(error, action, self.seconds if can_pass else 0) from None
                self.on_wait(cause_of(error))
                # Pauses differ, so that a whole cluster does not come back at one instant.
                self._pause(min(pause * random.uniform(0.5, 1), seconds_left))
                pause = min(2 * pause, _LONGEST_PAUSE)
                has_waited = True
            else:
                self.has_answered = True
                if has_waited:
                    self.on_wait(None)
                return result

    def _pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.checkpoint()
            time.sleep(min(left, _CHECKPOINT_SECONDS))
