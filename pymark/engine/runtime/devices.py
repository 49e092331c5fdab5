"""Where kernels run, and under which settings."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from pymark.errors import PymarkError

_MOST_THREADS = 8  # beyond this they mostly wait for the interpreter


def find_devices(device: Any) -> list[Any]:
    """The local devices meant by a JAX device, a list of them, a platform's name, or None."""
    if device is None:
        device = jax.config.values["jax_default_device"]
    if device is None or isinstance(device, str):
        platform, _, place = (device or "").partition(":")
        try:
            found = jax.local_devices(backend=platform or None)
            return [found[int(place)]] if place else list(found)
        except (RuntimeError, ValueError, IndexError) as error:
            available = ", ".join(f"{each.platform}:{each.id}" for each in jax.local_devices())
            raise PymarkError(
                f"JAX has no device {device!r} here, only {available}. For a GPU, install "
                "JAX with CUDA support."
            ) from error
    if isinstance(device, list | tuple) and device:
        return [found for each in device for found in find_devices(each)]
    if not isinstance(device, jax.Device):
        raise PymarkError(f"device is {device!r}. Give 'cpu', 'gpu', 'gpu:1' or a jax.Device.")
    return [device]


def device_name(device: Any) -> str:
    """A name for a device. Unlike the device, it can be sent to another process."""
    return f"{device.platform}:{find_devices(device.platform).index(device)}"


def device_or_default(name: str | None) -> Any:
    """The named device, unless only the worker that made a fit has it."""
    try:
        return find_devices(name)[0]
    except PymarkError:
        return find_devices(None)[0]


def put(arrays: Any, device: Any) -> Any:
    """Place arrays that nothing will change; on a processor they need not be copied."""
    return jax.device_put(arrays, device, may_alias=True)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(usable_cores(), "pymark")


def in_turn(calls: Sequence[Callable[[], Any]], long: bool) -> Iterator[list[np.ndarray]]:
    """The results of some kernel calls. If they are `long`, each core takes one."""

    def finish(call: Callable[[], Any]) -> list[np.ndarray]:
        return [np.asarray(each) for each in call()]

    def in_thread(call: Callable[[], Any]) -> list[np.ndarray]:
        with jax.enable_x64(True), jax.transfer_guard("allow"), jax.debug_nans(False):
            return finish(call)

    if len(calls) < 2 or not long:
        yield from map(finish, calls)
        return
    started: deque[Future[Any]] = deque()
    for call in calls:
        started.append(_threads().submit(in_thread, call))
        if len(started) > 2 * _MOST_THREADS:
            yield started.popleft().result()
    while started:
        yield started.popleft().result()


class _OneBlasThread:
    """The limit is process-wide, so it is lifted only when the last thread that wants it leaves."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = self._pools.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@contextlib.contextmanager
def computing() -> Iterator[None]:
    """For this thread alone: double precision, and none of the checks that a user may have set
    for their own JAX code. BLAS gets one thread, as more would fight XLA's."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.disable_jit(False),
        jax.no_tracing(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        np.errstate(all="ignore"),
        _one_blas_thread,
    ):
        yield
