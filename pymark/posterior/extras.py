"""The libraries that only posteriors need."""

import importlib
from types import ModuleType

from pymark.errors import PymarkError


def import_extra(module: str, user: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise PymarkError(
            f'{user} needs the package {module}: pip install "pymark-jax[bayes]". ({error})'
        ) from error
