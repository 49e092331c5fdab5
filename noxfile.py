"""The project's checks. `nox` runs the first few, and `nox --list` shows the slower ones."""

import re
import tomllib
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "tests", "notebooks"]
NOTEBOOKS = sorted(str(path) for path in Path(__file__).parent.glob("notebooks/*.ipynb"))


def install(session: nox.Session, extra: str) -> None:
    """Install the package, unless nox was told to use the active environment."""
    if session.venv_backend != "none":
        session.install("-e", f".[{extra}]")


@nox.session
def tests(session: nox.Session) -> None:
    install(session, "test")
    session.run("python", "-m", "pytest", "-n", "auto", *session.posargs)


@nox.session
def reference(session: nox.Session) -> None:
    """Every case of MARK's results."""
    install(session, "test")
    cases = ["tests/test_reference.py", "--all-cases"]
    session.run("python", "-m", "pytest", "-n", "auto", *cases, *session.posargs)


@nox.session
def slow_tests(session: nox.Session) -> None:
    """The tests that `tests` leaves out, with those over the registry for every type."""
    install(session, "test")
    cases = ["-m", "slow or some_types", "--all-cases"]
    session.run("python", "-m", "pytest", "-n", "auto", *cases, *session.posargs)


@nox.session
def lowest(session: nox.Session) -> None:
    """The tests, on the lowest version that is declared of each dependency and extra."""
    if session.venv_backend == "none":
        session.error("This session would downgrade the active environment. Drop --no-venv.")
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    extras = [each for name, each in project["optional-dependencies"].items() if name != "dev"]
    declared = [each for group in [project["dependencies"], *extras] for each in group]
    pins = [re.sub(r">=([\d.]+)", r"==\1", each, count=1) for each in declared if ">=" in each]
    session.install("-e", ".[test]", *pins)
    # Old versions of these libraries use what their own newest dependencies deprecate.
    quiet = ["-W", "ignore::DeprecationWarning"]
    session.run("python", "-m", "pytest", "-n", "auto", *quiet, *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    install(session, "dev")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("lint-imports")


@nox.session
def types(session: nox.Session) -> None:
    install(session, "dev")
    session.run("mypy")


@nox.session
def notebooks(session: nox.Session) -> None:
    install(session, "dev")
    session.run("jupyter", "execute", *(session.posargs or NOTEBOOKS))


@nox.session
def manual(session: nox.Session) -> None:
    """The manual as a site, in build/manual. A broken link or docstring fails it."""
    install(session, "manual")
    session.run("sphinx-build", "--fail-on-warning", "--quiet", "docs", "build/manual")


@nox.session
def interval_coverage(session: nox.Session) -> None:
    """How often the intervals of every type, or of those named, hold the simulated truth."""
    install(session, "test")
    session.run("python", "-m", "validation.coverage", *session.posargs)


@nox.session
def posteriors(session: nox.Session) -> None:
    """The published posteriors in ../shared, or those that are named."""
    install(session, "bayes")
    session.run("python", "-m", "validation.published_posteriors", *session.posargs)


@nox.session
def credible_coverage(session: nox.Session) -> None:
    install(session, "bayes")
    session.run("python", "-m", "validation.credible_coverage", *session.posargs)


@nox.session
def random_coverage(session: nox.Session) -> None:
    install(session, "test")
    session.run("python", "-m", "validation.random_coverage", *session.posargs)


@nox.session
def rmark(session: nox.Session) -> None:
    """The examples of the installed R package RMark, or those named, with pymark as its MARK."""
    install(session, "test")
    session.run("python", "-m", "validation.rmark_examples", *session.posargs)


@nox.session
def benchmarks(session: nox.Session) -> None:
    install(session, "test")
    session.run("python", "-m", "benchmarks", *session.posargs)
