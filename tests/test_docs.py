"""The manual says what the product does."""

import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

import pymark as pm
from pymark import limits

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore::pymark.PymarkWarning")
@pytest.mark.parametrize("page", [each for each in PAGES if examples(each)], ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_index_leads_to_every_page_and_notebook():
    index = (ROOT / "docs" / "index.md").read_text("utf-8")
    pages = [*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")]
    assert [page.name for page in pages if f"{page.name})" not in index] == ["index.md"]


@pytest.mark.parametrize("name", pm.__all__)
def test_public_names_are_documented_with_their_arguments(name):
    public = getattr(pm, name)
    assert any(name in page.read_text("utf-8") for page in PAGES)
    members = [public]
    if inspect.isclass(public):
        members += [each for key, each in vars(public).items() if not key.startswith("_")]
    assert public.__doc__
    for function in filter(inspect.isfunction, members):
        arguments = set(inspect.signature(function).parameters) - {"self"}
        assert function.__doc__, function
        assert [each for each in arguments if each not in function.__doc__] == [], function


def test_every_limit_is_listed():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    stated = [each for each in vars(limits).values() if isinstance(each, limits.Limit)]
    assert [each for each in stated if f"| {each.what} | {each.most:,} |" not in page] == []
