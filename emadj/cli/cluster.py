"""A Dask cluster as an executor."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from emadj.errors import CaseError, missing_extra, warn

_PATIENCE = 4  # seconds for a scheduler to answer


class _Cluster(Executor):
    """The executor of a Dask client, which counts its tasks."""

    def __init__(self, client: Any) -> None:
        self._client = client  # as Dask's own executor has it, for `workers` to see a lost connection
        self._executor, self.tasks = client.get_executor(pure=False), 0

    def submit(self, fn: Callable, /, *args: Any, **kwargs: Any) -> Future:
        """Hand a task to the cluster, and return its future."""
        self.tasks += 1
        return self._executor.submit(fn, *args, **kwargs)


@contextmanager
def connected(address: str | None) -> Iterator[Executor | None]:
    """Give an executor on the Dask scheduler at this address for the block, or None without an address."""
    if address is None:
        yield None
        return
    import asyncio

    try:
        import dask
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "distributed") from None
    # Their faults reach the user as errors.
    for library in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    # A port run carries its fields with it, by design.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        if not address.rpartition(":")[2].isdecimal():
            raise CaseError(f"--scheduler {address}: expected a host and a port, such as tcp://HOST:8786")
        try:
            asyncio.run(asyncio.wait_for(_greet(address), _PATIENCE))
            client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
        except OSError:
            raise CaseError(
                f"--scheduler {address}: no Dask scheduler answered within {_PATIENCE} seconds; give the "
                "address that `dask scheduler` printed"
            ) from None
        except (ValueError, OverflowError, TypeError, ImportError, RuntimeError) as error:
            raise CaseError(f"--scheduler {address}: cannot connect: {error}") from None
        try:
            if not client.scheduler_info().get("workers"):
                warn(f"the scheduler at {address} has no workers yet; waiting for one")
            cluster = _Cluster(client)
            yield cluster
        finally:
            with suppress(OSError, asyncio.CancelledError):  # a scheduler that has gone takes no farewell
                client.close()
    if not cluster.tasks:
        warn("--scheduler: this job had no tasks for the cluster, so all of it ran on this machine")


async def _greet(address: str) -> None:
    """Open and close a connection, to see that a scheduler answers.

    A client's own timeout does not cover a program that accepts the call and then says nothing.
    """
    import distributed

    options = distributed.Security().get_connection_args("client")
    line = await distributed.comm.connect(address, **options)
    await line.close()
