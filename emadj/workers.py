"""Independent tasks on any `concurrent.futures.Executor`, with their warnings and faults brought home."""

from __future__ import annotations

import pickle
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, TypeVar

from emadj.errors import CaseError, EmadjError, SolverError, warn, warnings_held
from emadj.solver import Progress

Item = TypeVar("Item")
Found = TypeVar("Found")
_Outcome = tuple[Any, list[str]]  # a value or an error, and the warnings on the way to it

_MOST_PENDING = 4096  # tasks handed over at a time
_MOST_PENDING_BYTES = 2e9


def outcomes(
    executor: Executor | None, function: Callable[[Item], Found], items: Sequence[Item]
) -> Iterator[tuple[int, Found | EmadjError, list[str]]]:
    """Each item's index, its value or its own error, and its warnings, in the order in which they finish.

    Without an executor the work is done here. A fault of the executor itself is raised.
    """
    left = dict(enumerate(items))
    try:
        for index, outcome in _farmed(executor, function, items) if executor else ():
            del left[index]
            yield index, *outcome
    except BrokenExecutor:  # Dask replaces a worker; the standard library's pools end with theirs
        warn("a worker died and took its pool with it, so the unfinished tasks are run in this process")
    for index, item in left.items():
        yield index, *_attempt(function, item)


def gathered(
    executor: Executor,
    function: Callable[[Item], Found],
    items: Sequence[Item],
    progress: Progress | None = None,
) -> list[Found]:
    """The values in the order of the items. The first error ends all."""
    found = {}
    for index, value, caveats in outcomes(executor, function, items):
        for caveat in caveats:
            warn(caveat)
        if isinstance(value, EmadjError):
            raise value
        found[index] = value
        if progress:
            progress(len(found), len(items))
    return [found[index] for index in range(len(items))]


def _farmed(executor: Executor, function: Callable, items: Sequence) -> Iterator[tuple[int, _Outcome]]:
    packed, waiting = _packed(function), enumerate(items)
    pending: dict[Future, tuple[int, int]] = {}  # a task's index and its bytes
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    load = 0
    try:
        while True:
            while (
                len(pending) < _MOST_PENDING and load < _MOST_PENDING_BYTES and (task := next(waiting, None))
            ):
                item = _packed(task[1])
                future = _submitted(executor, packed, item)
                pending[future] = task[0], len(packed) + len(item)
                load += pending[future][1]
                future.add_done_callback(finished.put)
            if not pending:
                return
            future = finished.get()
            index, size = pending.pop(future)
            load -= size
            yield index, _outcome(future)
    finally:
        for future in pending:
            future.cancel()


def _submitted(executor: Executor, function: bytes, item: bytes) -> Future:
    try:
        return executor.submit(_perform, function, item)
    except BrokenExecutor:
        raise
    except Exception as error:  # each kind of executor has its own for being closed
        raise SolverError(f"the executor takes no more tasks: {error}") from None


def _outcome(future: Future) -> _Outcome:
    try:
        return future.result()
    except CancelledError:
        raise SolverError("the executor or its scheduler has gone, with tasks unfinished") from None
    except Exception as error:
        if type(error).__name__ != "KilledWorker":  # Dask's, which need not be installed
            raise
        return SolverError("every worker that tried it died; it may need more memory than they have"), []


def _packed(item: object) -> bytes:
    """As bytes, every executor treats it alike: a user's own functions arrive, and threads share nothing."""
    import cloudpickle

    try:
        return cloudpickle.dumps(item)
    except (pickle.PicklingError, TypeError) as error:
        raise CaseError(f"the case cannot be sent to a worker: {error}") from None


def _perform(function: bytes, item: bytes) -> _Outcome:
    return _attempt(pickle.loads(function), pickle.loads(item))


def _attempt(function: Callable, item: object) -> _Outcome:
    with warnings_held() as caveats:
        try:
            return function(item), caveats
        except EmadjError as error:
            return error, caveats
        except MemoryError:
            return SolverError("out of memory; use a larger step or fewer frequencies"), caveats
