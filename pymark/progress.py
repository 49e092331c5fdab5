"""Progress bars, for terminals and notebooks. A log gets none."""

import contextlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from typing import Any

_DELAY = 0.5  # seconds, within which a job needs no bar
_REFRESH = 0.1


@contextlib.contextmanager
def progress_bar(total: int | None, label: str | bool) -> Iterator[Callable[..., None]]:
    """Gives a function of the steps just made and a remark. With no total, only time is counted."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    in_notebook = hasattr(shell, "kernel")
    if not (label and (in_notebook or (sys.stderr and sys.stderr.isatty()))):
        yield lambda *_: None
        return
    widgets = in_notebook and importlib.util.find_spec("ipywidgets")
    tqdm = importlib.import_module("tqdm.notebook" if widgets else "tqdm").tqdm
    settings: dict[str, Any] = {
        "desc": label if isinstance(label, str) else None,
        "file": sys.stdout if in_notebook else sys.stderr,  # a notebook shows stderr as an error
        "bar_format": None if total is not None else "{desc} [{elapsed}{postfix}]",
    }
    with tqdm(
        total=total, delay=_DELAY, leave=False, miniters=0, mininterval=_REFRESH, **settings
    ) as bar:

        def advance(steps: int = 1, remark: str = "") -> None:
            bar.set_postfix_str(remark, refresh=False)
            bar.update(steps)

        yield advance
