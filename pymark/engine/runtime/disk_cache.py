"""The per-user disk cache of compiled kernels.

A kernel is kept under a digest of its code. A second, small file leads there from the kernel's
name and a digest of pymark's source, so that a later process need not even trace it.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from platformdirs import user_cache_dir

VARIABLE = "PYMARK_CACHE_DIR"
_OFF = ("", "0", "off", "none")


def cache_folder() -> Path | None:
    """Where kernels are kept; None if the cache is off, cannot be written, or is left to JAX."""
    setting = os.environ.get(VARIABLE, user_cache_dir("pymark-jax", appauthor=False))
    if setting.strip().lower() in _OFF or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        folder = Path(setting).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK | os.X_OK) else None


class DiskCache:
    """The kernels of one device. An entry that cannot be read or written costs only time."""

    def __init__(self, device: Any) -> None:
        self._folder, self._device = cache_folder(), device

    def by_name(self, name: str) -> Any:
        entry = self._folder and self._read(self._key(name, _SOURCE))
        return entry and self._load(entry.decode())

    def by_code(self, lowered: Any, name: str | None, compile_: Callable[[], Any]) -> Any:
        if self._folder is None:
            return compile_()
        # The code leaves out the arguments that it does not use, but a call checks their shapes.
        shapes = [(each.shape, each.dtype) for each in jax.tree.leaves(lowered.args_info)]
        key = self._key(lowered.as_text(), *map(str, (shapes, lowered.in_tree, lowered.out_tree)))
        if not (kernel := self._load(key)):
            kernel = compile_()
            with contextlib.suppress(Exception):  # not every backend can serialise
                self._write(key, pickle.dumps(serialize_executable.serialize(kernel)))
        if name:
            self._write(self._key(name, _SOURCE), key.encode())
        return kernel

    def _key(self, *words: str) -> str:
        device = self._device
        machine = (
            *(jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"), _processor()),
            *(device.id, device.device_kind, device.client.platform_version),
        )
        return hashlib.sha256(repr((machine, words)).encode()).hexdigest()

    def _load(self, key: str) -> Any:
        if (entry := self._read(key)) is None:
            return None
        try:
            code, taken, given = pickle.loads(entry)
            return serialize_executable.deserialize_and_load(
                code, taken, given, self._device.client, [self._device]
            )
        except Exception:  # such as a class that has since been renamed
            return None

    def _read(self, key: str) -> bytes | None:
        try:
            entry = Path(str(self._folder), key).read_bytes()
        except OSError:
            return None
        return entry[32:] if hashlib.sha256(entry[32:]).digest() == entry[:32] else None

    def _write(self, key: str, entry: bytes) -> None:
        draft = Path(str(self._folder), f"{uuid.uuid4().hex}.part")
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(entry).digest() + entry)
                draft.replace(draft.with_name(key))
            finally:
                draft.unlink(missing_ok=True)


@cache
def _processor() -> str:
    """Machines that share a folder must not run each other's instructions."""
    described = [platform.machine(), os.environ.get("PROCESSOR_IDENTIFIER")]
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        described.append(next((x for x in lines if x.startswith(("flags", "Features"))), ""))
    return repr((described, np.show_config(mode="dicts").get("SIMD Extensions")))


def _digest_source() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    for folder in ("data", "design", "engine", "models"):
        for path in sorted((package / folder).rglob("*.py*")):
            if path.parent.name != "__pycache__":
                digest.update(path.read_bytes())
    return digest.hexdigest()


# Read at import: files that are upgraded later are not the code that this process runs.
_SOURCE = _digest_source()
