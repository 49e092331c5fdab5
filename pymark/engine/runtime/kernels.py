"""Compiling each kernel once, and keeping only those that were used last."""

import contextlib
import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from pymark.engine.runtime.devices import computing, find_devices, put
from pymark.engine.runtime.disk_cache import DiskCache

# Each holds a few hundred memory maps, of which Linux commonly allows a process 65,530.
MOST_KERNELS = 48
_compiled: OrderedDict[Hashable, Any] = OrderedDict()
_table, _compiling = threading.Lock(), threading.Lock()
# For many small fusions, XLA's plainest code generation both compiles and runs fastest.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_prefer_vector_width": 512,
    # The first would undo `materialised`. The second shares each small loop among the cores,
    # which costs more than it saves; they take a page each instead.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
}


class Request(NamedTuple):
    """A kernel to compile: `function(static, *arguments)`, for arguments shaped like these.

    `static.lasting_name`, unless it is None, says what `static` is in any process.
    """

    function: Callable[..., Any]
    static: Any
    arguments: tuple[Any, ...]

    @property
    def shapes(self) -> Hashable:
        leaves, tree = jax.tree.flatten(self.arguments)
        return tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def compile_kernels(requests: list[Request], device: Any) -> list[Any]:
    """Each kernel, compiled for the device. Call them within `computing`."""
    keys = [(each.function, each.static, device, each.shapes) for each in requests]
    if all(kernels := [_held(key) for key in keys]):
        return kernels
    with _compiling, _no_collection(), ThreadPoolExecutor() as pool:
        # XLA releases the interpreter, so one kernel compiles while the next is traced.
        cache = DiskCache(device)
        started = [
            _held(key) or _start(request, device, cache, pool)
            for key, request in zip(keys, requests, strict=True)
        ]
        kernels = [each.result() if isinstance(each, Future) else each for each in started]
        with _table:
            _compiled.update(zip(keys, kernels, strict=True))
            while len(_compiled) > MOST_KERNELS:
                _compiled.popitem(last=False)
    return kernels


def _held(key: Hashable) -> Any:
    with _table:
        if key in _compiled:
            _compiled.move_to_end(key)
        return _compiled.get(key)


def _start(request: Request, device: Any, cache: DiskCache, pool: ThreadPoolExecutor) -> Any:
    name = request.static.lasting_name
    name = name and f"{request.function.__qualname__} {name} {request.shapes}"
    if name and (kernel := cache.by_name(name)):
        return kernel
    lowered = lower(request, device)
    return pool.submit(cache.by_code, lowered, name, lambda: _compile(lowered, device))


@contextlib.contextmanager
def _no_collection() -> Iterator[None]:
    """Tracing makes many objects and frees few, so collecting garbage only slows it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _compile(lowered: Any, device: Any) -> Any:
    options = dict(_CPU_OPTIONS) if device.platform == "cpu" else {}
    while True:
        try:
            return lowered.compile(options or None)
        except jax.errors.JaxRuntimeError as error:
            # XLA renames and retires its options; these only save time.
            if not options:
                raise
            refused = [name for name in options if name in str(error)] or [*options]
            del options[refused[-1]]


def lower(request: Request, device: Any) -> Any:
    # Read off an array, because JAX's releases name the sharding of one device differently.
    placed = put(np.zeros((), np.int32), device).sharding
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placed), request.arguments
    )

    # JAX's caches last as long as the function that they were filled for, so each gets its own.
    def kernel(*arguments: Any) -> Any:
        return request.function(request.static, *arguments)

    kernel.__name__ = request.function.__name__
    return jax.jit(kernel).lower(*shapes)


def run_in_blocks(request: Request, size: int, device: Any = None) -> Any:
    """Run a kernel over the leading axis of its arguments, always `size` rows at a time."""
    n_rows = len(jax.tree.leaves(request.arguments)[0])

    def block(start: int) -> Any:
        rows = start + np.arange(size)
        return jax.tree.map(lambda x: x.take(rows, 0, mode="clip"), request.arguments)

    blocks = [block(start) for start in range(0, n_rows, size)]
    with computing():
        request = request._replace(arguments=blocks[0])
        (kernel,) = compile_kernels([request], find_devices(device)[0])
        return jax.tree.map(lambda *x: np.concatenate(x)[:n_rows], *(kernel(*b) for b in blocks))


def bucket(size: float, least: int = 1) -> int:
    """The next power of two, so that similar data share a compiled kernel."""
    return 1 << (max(int(size), least) - 1).bit_length()
