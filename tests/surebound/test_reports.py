"""The page, charts and CSV, with hostile names."""

import csv
import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from helpers import EXAMPLES, cli

import surebound

HOSTILE = '=<script>document.title="owned"</script><img src=x onerror=alert(1)>$\\frac{$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def check(self, charts):
        assert not any(tag in ("script", "link", "a") for tag, _ in self.tags)
        assert [own["src"][:18] for tag, own in self.tags if tag == "img"] == ["data:image/svg+xml"] * charts


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    parts = {HOSTILE: {"rate": f"`{HOSTILE}`"}, "b": {"rate": 1e-4}}
    model = surebound.system(HOSTILE, parameters={HOSTILE: 1e-4}, components=parts, gates={"top": {"and": list(parts)}})
    path = tmp_path_factory.mktemp("report") / "s"
    surebound.sweep(model, vary={HOSTILE: "1e-6:1e-3:4:log", "time": [1, 10, 100]}, target=1e-7, seed=1, out=path)
    return path


@pytest.mark.slow
def test_the_page_keeps_names_as_text(study):
    page = Page(surebound.report(study)[0].read_text(encoding="utf-8"))
    page.check(charts=2)
    assert HOSTILE in page.text and "missed at" in page.text and "Partial" not in page.text


@pytest.mark.skipif(not shutil.which("chromium"), reason="no chromium")
def test_the_page_in_a_browser(study, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    argv = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}", surebound.report(study)[0].as_uri()]
    shown = subprocess.run(argv, capture_output=True, text=True, timeout=120, check=True).stdout
    Page(shown).check(charts=2)
    assert HOSTILE in Page(shown).text and "<title>owned" not in shown


def test_csv_cells_are_never_formulas(tmp_path):
    gates = {"=1+1": {"or": ["a"]}, "@x": {"and": ["a"]}}
    results = surebound.exact(surebound.system(components={"a": {"probability": 0.25}}, gates=gates))
    rows = list(
        csv.DictReader(surebound.report(results, csv=tmp_path / "r.csv")[0].read_text("utf-8-sig").splitlines())
    )
    assert [(row["parameters.top"], row["value"]) for row in rows] == [("'=1+1", "0.25"), ("'@x", "0.25")]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.svg", b"<?xml"), ("p.pdf", b"%PDF")])
def test_plots(study, tmp_path, name, start):
    assert surebound.report(study, plot=tmp_path / name)[0].read_bytes().startswith(start)


def test_an_unfinished_study_is_marked(tmp_path):
    surebound.sweep(EXAMPLES / "triad.ast", time=[1, 2], rel_error=1e-7, max_seconds=0.3, out=tmp_path / "s")
    assert "Partial" in surebound.report(tmp_path / "s")[0].read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "charts", "words"),
    [
        ("estimate", 1, "Causes of failure"),
        ("validate", 1, ": agree"),
        ("sweep --vary pump_rate=1e-6,1e-4 --design tornado", 1, "one parameter at a time"),
        ("sweep --vary pump_rate=uniform(1e-6,1e-4) --design indices --samples 16 --engine exact", 2, "Sobol indices"),
        ("sweep --solve-for pump_rate --target 1e-4 --engine bounds", 1, "the target is met below"),
    ],
)
def test_each_kind_of_page(tmp_path, command, charts, words):
    verb, *options = command.split() + ["--out", tmp_path / "s"] * command.startswith("sweep")
    assert cli(verb, EXAMPLES / "cooling.toml", *options, "-s", 1, "--report", tmp_path / "r.html")[0] == 0
    page = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    page.check(charts)
    assert words in page.text
