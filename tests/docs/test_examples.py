"""The manual's examples run as written, against a real service."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dspg.exports import FILES
from dspg.tables import ReadOptions, read_table
from tests.service.harness import Lab

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("docs")) as lab:
        yield lab.serve().wait_ready().url.removeprefix("http://")


@pytest.fixture
def run_page(address, tmp_path, monkeypatch):
    """Runs a page's Python and shell blocks in order, in one folder. Returns what the shell blocks printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name in ("DSPG_URL", "DSPG_API_KEY"):
        monkeypatch.delenv(name, raising=False)

    def run_page(name):
        page, names, printed = (DOCS / name).read_text("utf-8").replace("localhost:8000", address), {}, []
        for language, code in re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page):
            if language == "python":
                exec(compile(code, name, "exec"), names)
            else:
                printed.append(
                    subprocess.run(["sh", "-ec", code], stdout=subprocess.PIPE, text=True, check=True).stdout
                )
        return printed

    return run_page


def test_python_and_the_command_line(run_page, tmp_path):
    summary, _, remote = run_page("python-and-cli.md")
    assert summary.startswith("optimal: 4 variables")
    assert re.search(r"completed +optimal +returns", remote)
    for folder in ("results", "fetched"):
        assert read_table(tmp_path / folder / "precision.csv").variables == ["oil", "air", "rail", "coal"]


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_files(run_page):
    plants, sales = run_page("files.md")
    for words in ('"rows":4', '"variables":["height","leaves"]', '"labels":["site"]', "line 1 ", "line 3 "):
        assert words in plants
    assert '"variables":["2023","2024"]' in sales


def test_every_option_and_result_file_is_described():
    page = (DOCS / "files.md").read_text("utf-8")
    assert [name for name in (*ReadOptions.model_fields, *FILES) if f"`{name}`" not in page] == []
