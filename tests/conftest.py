import os
from pathlib import Path

import pytest

from pymark import models
from pymark.models.declaration import ModelType

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and real files that may stand beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference material (../shared) is not beside this checkout")
    return SHARED


def pytest_addoption(parser):
    parser.addoption(
        "--all-cases", action="store_true", help="run every reference case, and every type"
    )


def pytest_collection_modifyitems(config, items):
    """A test marked `some_types` compiles a kernel for each type, and types are products of the
    same few parts. So it takes the first and last type of each family, unless asked for all."""
    if config.getoption("all_cases"):
        return
    sample = {family.TYPES[end] for family in models._FAMILIES for end in (0, -1)}

    def is_left_out(item):
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        others = [each for each in given if isinstance(each, ModelType) and each not in sample]
        return others and item.get_closest_marker("some_types")

    config.hook.pytest_deselected(items=list(filter(is_left_out, items)))
    items[:] = [item for item in items if not is_left_out(item)]


def pytest_configure(config):
    """Keep the tests' kernels out of the user's cache, unless a cache has been chosen."""
    os.environ.setdefault("PYMARK_CACHE_DIR", str(config.rootpath / ".kernel_cache"))
    os.environ.setdefault("MPLBACKEND", "Agg")
