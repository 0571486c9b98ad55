"""Every command and Python snippet in the docs runs, in order, in a folder of the examples."""

import os
import re
import shlex
from pathlib import Path

import pytest
from helpers import cli

import surebound

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\(([^)#:]+\.\w+)[)#]", text):
        assert (page.parent / link).exists()
    monkeypatch.chdir(tmp_path)
    surebound.examples(".")
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, flags=re.DOTALL):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "cd":
                os.chdir(arguments[0])
            elif program == "surebound":
                status, _, err = cli(*arguments)
                assert status == 0, f"{line}\n{err}"
