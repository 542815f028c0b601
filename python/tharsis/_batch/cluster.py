"""Hands jobs to a Dask cluster: an existing one, or one on this machine that listens on the loopback address only."""

import importlib
import logging
import queue
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .._core import InputError
from . import jobs
from .console import print_message
from .jobs import Job
from .records import Record

CONNECT_S = 10
LOCAL_CONFIG = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


def _connect(stack: ExitStack, scheduler: str, workers: int) -> Any:
    distributed = importlib.import_module("distributed")
    if scheduler:
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=CONNECT_S, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"{scheduler}: no Dask scheduler answers ({error}): check its address") from error
        if not client.nthreads():
            print_message("warning", f"{scheduler} has no workers yet: waiting for some")
        return client
    stack.enter_context(importlib.import_module("dask.config").set(LOCAL_CONFIG))
    local = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Dask serves HTTP even with no dashboard.
        memory_limit=0,  # The memory is the runs', which are processes of their own.
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(distributed.Client(stack.enter_context(local), set_as_default=False))


def _record_of(job: Job, future: Any) -> Record:
    try:
        record: Record = future.result()
    except importlib.import_module("distributed").KilledWorker:
        return job.failure(f"{job.input}: each worker that ran it was lost: if memory ran out, use fewer workers")
    except Exception as error:
        return job.failure(f"{job.input}: the cluster could not run it ({type(error).__name__}: {error})")
    return record


def _as_finished(client: Any, due: list[Job], threads: int, on_wait: Callable[[], None]) -> Iterator[Record]:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    waiting, batch = {}, uuid.uuid4().hex
    for number, job in enumerate(due):
        future = client.submit(jobs.run, job, threads, key=(f"tharsis-{batch}", number))
        waiting[future.key] = job, future
        future.add_done_callback(finished.put)
    while waiting:
        on_wait()
        try:
            key = finished.get(timeout=0.5).key
        except queue.Empty:
            continue
        yield _record_of(*waiting.pop(key))


@contextmanager
def outcomes(
    due: list[Job], scheduler: str, workers: int, threads: int, on_wait: Callable[[], None]
) -> Iterator[Iterator[Record]]:
    """A record for each job, as they finish. Dask runs a lost worker's job again. Zero workers or threads are open."""
    if not due:
        yield iter(())
        return
    cores = importlib.import_module("dask.system").CPU_COUNT
    workers = min(workers or max(1, cores // max(1, threads)), len(due))
    with ExitStack() as stack:
        client = _connect(stack, scheduler, workers)
        yield _as_finished(client, due, threads or (1 if scheduler else max(1, cores // workers)), on_wait)
