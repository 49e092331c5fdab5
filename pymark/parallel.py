"""Running many tasks on the same data: here, in a pool of processes, or on a Dask cluster."""

import contextlib
import functools
import hashlib
import itertools
import multiprocessing
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import Any

from pymark.errors import PymarkError
from pymark.progress import progress_bar

Results = Generator[tuple[int, Any], None, None]
_ASSUMED_WORKERS = 128  # of an executor that does not tell
_MOST_WORKERS, _MOST_WORKERS_ON_WINDOWS = 1024, 61
_JOBS_KEPT = 2
_jobs: dict[str, tuple[Callable[[Any, Any], Any], Any]] = {}  # in a worker, by digest
_unpacking = threading.Lock()


def map_tasks(
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Iterable[Any],
    executor: Any = None,
    progress: str | bool = False,
) -> Results:
    """Yield (task number, `function(shared, task)`) in the order in which the tasks finish.

    An exception in a task is raised here. That, or closing the iterator, cancels the rest.

    Args:
        function: A function at the top level of a module.
        shared: What all tasks need. Each worker gets it once, and its threads share that copy.
        tasks: What differs between them.
        executor: None for this process, a `concurrent.futures` executor or a Dask client.
        progress: Whether to show a bar, or its label. There is none in a log.
    """
    tasks = list(tasks)
    results = _runner(executor)(function, shared, tasks, executor)
    with contextlib.closing(results), progress_bar(len(tasks), progress) as advance:
        for result in results if tasks else ():
            advance()
            yield result


def _runner(executor: Any) -> Callable[..., Results]:
    distributed = sys.modules.get("distributed")
    if executor is None:
        return _here
    if distributed is not None and isinstance(executor, distributed.Client):
        return _on_cluster
    if isinstance(executor, futures.Executor):
        return _in_executor
    raise PymarkError(
        f"executor is {executor!r}. Give a concurrent.futures executor, such as "
        "ProcessPoolExecutor(4), or a Dask distributed Client."
    )


def _here(function: Any, shared: Any, tasks: list[Any], executor: None) -> Results:
    for number, task in enumerate(tasks):
        yield number, function(shared, task)


class _NotHeld:
    """A worker's answer when it has not been sent the shared data."""


def _in_executor(function: Any, shared: Any, tasks: list[Any], executor: Any) -> Results:
    with contextlib.ExitStack() as stack:
        job: bytes = b""
        call: tuple[Any, ...] = (function, shared)
        if not isinstance(executor, futures.ThreadPoolExecutor):
            # Workers ask for the job. A copy in a file would outlive a process that is killed.
            job = _packed(function, shared)
            call = (_run_job, os.getpid(), hashlib.sha256(job).hexdigest())
        window = 2 * (getattr(executor, "_max_workers", None) or _ASSUMED_WORKERS)
        executor = stack.enter_context(_without_fork(executor))
        running: dict[futures.Future[Any], int] = {}

        def submit(number: int, *extra: bytes) -> None:
            try:
                running[executor.submit(*call, tasks[number], *extra)] = number
            except futures.BrokenExecutor:
                raise
            except RuntimeError as error:
                raise PymarkError(f"The executor takes no work: {str(error).strip()}") from error

        waiting = iter(range(len(tasks)))
        try:
            for number in itertools.islice(waiting, window):
                submit(number)
            while running:
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    number = running.pop(future)
                    if isinstance(result := future.result(), _NotHeld):
                        submit(number, job)
                        continue
                    yield number, result
                    if (following := next(waiting, None)) is not None:
                        submit(following)
        except futures.BrokenExecutor as error:
            raise PymarkError(
                "A worker process died, which breaks its pool. In a script, put the code that "
                "starts the work under `if __name__ == '__main__':`, as each worker imports the "
                "script. Otherwise it may have run out of memory: use a new pool of fewer workers."
            ) from error
        finally:
            for future in running:
                future.cancel()


@contextlib.contextmanager
def _without_fork(executor: Any) -> Iterator[Any]:
    """JAX hangs in a forked process, so a pool that forks is replaced by a like one that spawns."""
    context = getattr(executor, "_mp_context", None)
    if context is None or context.get_start_method() != "fork":
        yield executor
        return
    with process_pool(executor._max_workers, executor._initializer, executor._initargs) as pool:
        yield pool


@contextlib.contextmanager
def process_pool(workers: int, initializer: Any = None, initargs: Any = ()) -> Iterator[Any]:
    """Spawned workers, as many as the platform allows, that end when their work is given up."""
    most = _MOST_WORKERS_ON_WINDOWS if sys.platform == "win32" else _MOST_WORKERS
    spawn = multiprocessing.get_context("spawn")
    with futures.ProcessPoolExecutor(
        min(workers, most), spawn, _start_worker, (os.getpid(), initializer, initargs)
    ) as pool:
        try:
            yield pool
        except BaseException:
            for worker in list((pool._processes or {}).values()):  # or the pool awaits their tasks
                worker.terminate()
            raise


def _start_worker(caller: int, initializer: Any, initargs: Any) -> None:
    _end_with(caller)
    if initializer is not None:
        initializer(*initargs)


@functools.cache
def _end_with(caller: int) -> None:
    """End this process when its parent, if that is the caller, does. A pool's workers would not."""
    parent = multiprocessing.parent_process()
    if parent is not None and parent.pid == caller:

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


def _packed(function: Any, shared: Any) -> bytes:
    try:
        return pickle.dumps((function, shared))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise PymarkError(
            f"The work cannot be sent to another process: {error}. Give a device by its name, "
            "such as 'gpu', and keep only plain values in the data."
        ) from error


def _run_job(caller: int, digest: str, task: Any, job: bytes | None = None) -> Any:
    _end_with(caller)
    with _unpacking:
        if digest not in _jobs:
            if job is None:
                return _NotHeld()
            _jobs[digest] = pickle.loads(job)
            if len(_jobs) > _JOBS_KEPT:
                del _jobs[next(iter(_jobs))]
        function, shared = _jobs[digest]
    return function(shared, task)


def _on_cluster(function: Any, shared: Any, tasks: list[Any], client: Any) -> Results:
    import distributed

    if client.status != "running":
        raise PymarkError(f"The Dask client is {client.status}. Give one that is running.")

    # Scattered data die with their worker. The scheduler keeps a plugin, for later workers too.
    class Holder(distributed.WorkerPlugin):
        job: Any

    holder, name = Holder(), f"pymark-{uuid.uuid4().hex}"
    holder.job = _packed(function, shared)
    client.register_plugin(holder, name=name)
    numbers: dict[Any, int] = {}
    try:
        # Wrapped, since Dask looks into lists and tuples for tasks of its own.
        packed = [pickle.dumps(task) for task in tasks]
        keys = [f"{name}-{number}" for number in range(len(tasks))]
        numbers = {f: n for n, f in enumerate(client.map(_run_held, packed, key=keys, name=name))}
        for future in distributed.as_completed(numbers, loop=client.loop):
            result = future.result()
            yield numbers.pop(future), result
            future.release()
    except (distributed.KilledWorker, futures.CancelledError) as error:
        raise PymarkError(
            f"The cluster gave up a task ({type(error).__name__}). If its workers keep dying, "
            "give them more memory; their logs have the cause."
        ) from error
    finally:
        if client.status == "running":
            with contextlib.suppress(OSError):  # a lost connection must not hide the first error
                client.cancel(list(numbers))
                client.unregister_worker_plugin(name)


def _run_held(task: bytes, name: str) -> Any:
    from distributed import get_worker

    holder: Any = get_worker().plugins[name]
    with _unpacking:
        if isinstance(holder.job, bytes):
            holder.job = pickle.loads(holder.job)
    function, shared = holder.job
    return function(shared, pickle.loads(task))
