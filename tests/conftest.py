import os
from pathlib import Path

import pytest
from sampled_types import SAMPLE

from pymark.models.declaration import ModelType

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and real files that may stand beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference material (../shared) is not beside this checkout")
    return SHARED


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    """Without --all-cases, leave out `slow` tests, and all but a sample of `some_types`."""
    if config.getoption("all_cases"):
        return

    def is_left_out(item):
        given = item.callspec.params.values() if hasattr(item, "callspec") else ()
        other = any(isinstance(each, ModelType) and each.name not in SAMPLE for each in given)
        return item.get_closest_marker("slow") or (other and item.get_closest_marker("some_types"))

    config.hook.pytest_deselected(items=list(filter(is_left_out, items)))
    items[:] = [item for item in items if not is_left_out(item)]


def pytest_configure(config):
    """Keep the tests' kernels out of the user's cache, unless a cache has been chosen."""
    os.environ.setdefault("PYMARK_CACHE_DIR", str(config.rootpath / ".kernel_cache"))
    os.environ.setdefault("MPLBACKEND", "Agg")
