"""Answers that take seconds in a large study. No page waits long for one."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Generic, TypeVar

from instances.errors import ShoptuneError

_REST = 3  # an answer is kept for so many times as long as it took, so that renewing it leaves the core to others
Value = TypeVar("Value")


@dataclass
class Answer(Generic[Value]):
    """The last answer for one study. It has no `value` until it is first worked out, or if there was a `problem`."""

    value: Value | None = None
    problem: str | None = None
    version: Hashable = None
    keep_until: float = 0
    settled: threading.Event = field(default_factory=threading.Event)  # clear while it is being worked out


class Background(Generic[Value]):
    """Calls `work` with a study's name, for one study at a time, and keeps what it returns."""

    def __init__(self, work: Callable[[str], Value]) -> None:
        self._work = work
        self._answers: dict[str, Answer[Value]] = {}
        self._lock = threading.Lock()
        self._waiting: SimpleQueue[str] = SimpleQueue()
        # An executor's thread would hold up Ctrl-C until its work is done.
        threading.Thread(target=self._work_on, daemon=True).start()

    def ask(self, study: str, version: Hashable, patience: float = 0) -> Answer[Value]:
        """The answer for `study`, which is renewed if it is of another `version`. Waits `patience` seconds for that."""
        with self._lock:
            is_new = study not in self._answers
            answer = self._answers.setdefault(study, Answer())
            may_renew = answer.settled.is_set() and time.monotonic() >= answer.keep_until
            is_due = is_new or (may_renew and (answer.version != version or answer.problem is not None))
            if is_due:
                answer.version = version
                answer.settled.clear()
                self._waiting.put(study)
        if is_due:
            answer.settled.wait(patience)
        return answer

    def _work_on(self) -> None:
        while True:
            study = self._waiting.get()
            answer = self._answers[study]
            started = time.thread_time()
            try:
                answer.value = self._work(study)
                answer.problem = None
            except Exception as error:  # the page shows it, and the other studies still get their answers
                answer.value = None
                answer.problem = str(error) if isinstance(error, ShoptuneError) else repr(error)
            answer.keep_until = time.monotonic() + _REST * (time.thread_time() - started)
            answer.settled.set()
