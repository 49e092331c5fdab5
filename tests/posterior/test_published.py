"""The quickest of the published posteriors. `nox -s posteriors` has them all."""

import runpy
from pathlib import Path

MODULE = Path(__file__).resolve().parents[2] / "validation" / "published_posteriors.py"


def test_woodchat_shrikes(shared):
    published = runpy.run_path(str(MODULE))
    table = published["compare"]("woodchat_age", shared / "reference" / "hierarchical", chains=2)
    assert len(table) == 15
    assert table.errors.max() < published["ERRORS_ALLOWED"]
