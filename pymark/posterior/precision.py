"""A function that needs double precision, for callers who may be working in single."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from pymark.engine.runtime.devices import computing
from pymark.models.declaration import Array


def in_double_precision(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """The function of a vector, with its results rounded to the vector's type.

    JAX would differentiate it later, under the caller's setting. So each order of derivative is
    another such function, and only its product with the tangent is left to the caller.
    """

    @jax.custom_jvp
    def rounded(x: Array) -> Any:
        with computing():
            return jax.tree.map(lambda y: y.astype(x.dtype), function(x.astype(jnp.float64)))

    @jax.jit
    def with_jacobian(x: Array) -> Any:
        return jax.jacrev(lambda x: (function(x),) * 2, has_aux=True)(x)

    @rounded.defjvp
    def along(primals: tuple[Array], tangents: tuple[Array]) -> Any:
        jacobian, value = in_double_precision(with_jacobian)(*primals)
        return value, jax.tree.map(lambda each: each @ tangents[0], jacobian)

    return rounded
