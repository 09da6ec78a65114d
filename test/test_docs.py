import doctest
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from benchmarks.samples import drpp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if ">>>" in page.read_text()], ids=lambda page: page.name
)
def test_python_examples_give_what_they_show(page):
    example = doctest.DocTestParser().get_doctest(
        page.read_text().replace("```", ""), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


def test_the_guides_practice_run_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    block = (ROOT / "docs/guide.md").read_text().split("## Without a recording")[1].split("```")[1]
    for command in re.findall(r"^drpp (.*)", block, re.MULTILINE):
        drpp(*shlex.split(command))
    assert (tmp_path / "out/practice/report.html").exists()


def test_the_example_with_its_own_model_shows_the_gain():
    printed = subprocess.check_output([sys.executable, ROOT / "examples/own_model.py"], text=True)
    results = {
        name: (float(a), int(b))
        for name, a, b in re.findall(r"(\w+) +mean log score +(\S+),.* (\d+)%$", printed, re.M)
    }
    assert results["exact"][0] > results["nominal"][0] + 3
    assert results["nominal"][1] < 50 < 90 <= results["exact"][1]


def test_the_tables_of_parameters_are_current():
    for path, text in runpy.run_path(ROOT / "docs/update_parameters.py")["pages"]().items():
        assert text == path.read_text()


def test_the_version_is_that_of_package_xml():
    printed = subprocess.check_output([sys.executable, "-m", "drpp_ros.cli.main", "--version"])
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert printed.decode().split() == ["drpp", version]


def headings(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        assert not heading or heading in headings(path), f"{target}#{heading}"
