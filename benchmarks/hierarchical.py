"""Random effects of many levels, by Laplace's approximation and by sampling."""

from collections.abc import Iterator

from benchmarks import published
from benchmarks.cells import seconds
from benchmarks.fresh import measure

HEADINGS = ["willow warblers", "time, with compilation", "peak memory", "result"]


def rows() -> Iterator[list[str]]:
    work = published.warblers()
    fit = work.measure(repeats=1)
    result = f"{seconds(fit.later)} once compiled"
    yield [f"`mark`{work.note}", seconds(fit.first), f"{fit.memory:.0f} MB", result]
    drawn = measure("posterior", work.frame, {**work.arguments, "seed": 1}, repeats=0)
    result = f"{min(drawn.answer):.0f} or more effective draws of each standard deviation"
    yield [f"`sample`{work.note}", seconds(drawn.first), f"{drawn.memory:.0f} MB", result]
