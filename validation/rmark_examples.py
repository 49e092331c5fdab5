"""Run the examples of the installed R package RMark, unchanged, with pymark in MARK's place.

    python -m validation.rmark_examples [--folder FOLDER] [page ...]

An example passes if it reaches its end, no model is refused, and the reals that RMark works out
from the betas are those that pymark printed.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from pymark.cli.rmark import make_launcher
from pymark_client.resident import FOLDER_VARIABLE

AGREEMENT = 1e-5
_STOP = "from pymark_client.resident import stop_all; stop_all()"


def has_rmark() -> bool:
    found = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'RMark')))"]
    return bool(shutil.which("Rscript")) and not subprocess.run(found, check=False).returncode


@contextlib.contextmanager
def standing_in() -> Iterator[dict[str, str]]:
    """An environment whose `mark` is pymark, with a resident process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{make_launcher(Path(folder, 'bin'))}{os.pathsep}{os.environ['PATH']}"
        environment = {**os.environ, "PATH": path, FOLDER_VARIABLE: str(Path(folder, "run"))}
        try:
            yield environment
        finally:
            root = Path(__file__).parents[1]
            subprocess.run([sys.executable, "-c", _STOP], env=environment, cwd=root, check=True)


def run(folder: Path, pages: list[str]) -> int:
    """Print a row for each page with an example, and give the number that fail."""
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), str(folder), *pages]
    print(
        "| page | models | refused | largest disagreement | seconds | result |\n" + "|---" * 6 + "|"
    )
    outcomes = []
    with (
        standing_in() as environment,
        open(folder / "messages.log", "a") as messages,
        subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=messages, text=True
        ) as r,
    ):
        for line in r.stdout or ():
            if not line.startswith("page\t"):
                print(line, end="", file=messages, flush=True)
                continue
            _, page, models, refused, gap, seconds, error = line.rstrip("\n").split("\t")
            gap_size = float(gap.replace("NA", "nan"))
            outcomes.append(not error and refused == "0" and gap_size < AGREEMENT)
            result = "passed" if outcomes[-1] else f"FAILED {error}"
            cells = [page, models, refused, f"{gap_size:.0e}", f"{float(seconds):.1f}", result]
            print(f"| {' | '.join(cells)} |", flush=True)
    if r.returncode:
        print((folder / "messages.log").read_text()[-2000:], file=sys.stderr)
    failed = outcomes.count(False) + bool(r.returncode)
    print(f"{sum(outcomes)} passed, {failed} failed")
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.rmark_examples")
    parser.add_argument("pages", nargs="*", help="help pages, such as dipper; by default, all")
    parser.add_argument("--folder", type=Path, help="keep the input files and R's output here")
    options = parser.parse_args()
    if not has_rmark():
        parser.error("R with the package RMark is needed. If it is installed elsewhere, set R_LIBS")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        return min(run(folder, options.pages), 1)


if __name__ == "__main__":
    sys.exit(main())
