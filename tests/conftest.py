import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and real files that may stand beside the checkout."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("the reference material (../shared) is not beside this checkout")
    return SHARED


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="run every reference case")


def pytest_configure(config):
    """Keep the tests' kernels out of the user's cache, unless a cache has been chosen."""
    os.environ.setdefault("PYMARK_CACHE_DIR", str(config.rootpath / ".kernel_cache"))
    os.environ.setdefault("MPLBACKEND", "Agg")
