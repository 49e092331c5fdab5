import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def short_folder():
    """A private folder. The path of pytest's own can be too long for a socket."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
