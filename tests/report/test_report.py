"""The report in a real browser, the tables in LaTeX, and users' text in every place."""

import csv
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import SHOP, written
from typesetting import compiled, installed, pdflatex

import optq

NASTY = r"=<script>alert(1)</script> $\frac{ & 50%_#~^ ../λé [red]"
QUOTED = f"'{NASTY}'"
STUDY = (
    SHOP.replace('"Shop"', QUOTED).replace("waiting", QUOTED).replace("uptime", QUOTED)
    + f"""
[compare]
optimizers = ["pso", {{ name = "gwo", label = {QUOTED} }}]
runs = 3
evaluations = 90
[scenarios.{QUOTED}]
holding = 9
[sweeps.{QUOTED}]
title = {QUOTED}
vary = {{ holding = [1, 2], spare_failures = ["remaining", "constant"] }}
[tradeoff]
maximize = "availability"
points = 3
"""
)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    results = optq.load_study(written(STUDY, folder / "study.toml")).run(folder / "out")
    assert NASTY in repr(results)
    return optq.write_report(results, folder / "out").parent


def test_the_page_in_a_browser(out):
    from playwright.sync_api import sync_playwright

    flags = "gpu quic background-networking component-update sync"
    arguments = [*(f"--disable-{flag}" for flag in flags.split()), "--no-first-run"]
    alone = Path(shutil.copy(out / "report.html", "alone.html")).resolve().as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed("chromium"), args=arguments)
        for width in (1280, 375):
            page, events = browser.new_page(viewport={"width": width, "height": 800}), []
            for kind in ("console", "pageerror", "dialog", "request"):
                page.on(kind, lambda event, events=events: events.append(event))
            page.goto(alone)
            assert [getattr(event, "url", event) for event in events] == [alone]
            assert page.inner_text("h1") == page.title() == NASTY and not page.query_selector("script")
            assert page.inner_text("h1 + p").startswith("Choose service rate = ")
            assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 13
            assert "pso" in page.inner_text("h1 + p + p") and page.is_visible(".leading img[alt^='The total cost']")
            assert page.is_visible("img[alt^='The relative gap']") and not page.is_visible("img[alt^='The best cost']")
            page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_tables_compile_and_text_stays_text(out):
    assert all(
        path.relative_to(out).as_posix().replace("/", "").replace(".", "").isidentifier()
        for path in out.glob("[ft]*/*")
    )
    with open(out / "tables/cost_by_term.csv", encoding="utf-8-sig") as file:
        assert list(csv.reader(file))[1][0] == "'" + NASTY
    body = "\n\n".join(rf"\input{{{path.as_posix()}}}" for path in out.glob("tables/*.tex"))
    compiled(body)
    assert "Overfull" not in pdflatex(out / "numerical_section.tex")


def test_figures_fit_a_column_and_embed_their_fonts(out):
    for path in out.glob("figures/*.pdf"):
        pdf = path.read_bytes()
        width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
        assert width <= 3.5 * 72 and b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_every_result_shows_in_a_notebook_and_every_axis_has_a_label():
    results = optq.load_study(written(STUDY.replace("title = '", 'title = "\\u001b[2J"\n#', 1))).run()
    parts = [
        results.best,
        results.comparison,
        results.sensitivity,
        results.tradeoff,
        results.surface,
        *results.sweeps.values(),
    ]
    for part in [results, results.ranking, *parts]:
        assert "<table>" in part._repr_html_() and "<script>" not in part._repr_html_() and "\x1b" not in repr(part)
    drawn = [axes for part in parts for figure in optq.figures(part).values() for axes in figure.axes]
    assert len(drawn) == 13 and all(axes.get_xlabel() and axes.get_ylabel() for axes in drawn)


def test_figures_and_commands_work_in_a_real_kernel():
    from jupyter_client.manager import KernelManager

    written(SHOP)
    manager = KernelManager(transport="ipc" if os.name == "posix" else "tcp")
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": "ipython"})
    client = manager.client()

    def shown(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"] for message in messages]

    try:
        client.start_channels()
        client.wait_for_ready(timeout=200)
        shown("import optq; found = optq.figures(optq.load_study('study.toml').problem.solve())")
        for code, kind in (("found['cost_by_term']", "image/png"), ("found", "text/html")):
            assert any(len(output.get("data", {}).get(kind, "")) > 5000 for output in shown(code))
        # A command inherits the kernel's backend, which optq's own environment may lack.
        shown("%env MPLBACKEND=not_installed_here")
        shown(f'!"{sys.executable}" -m optq diagram spares_feedback')
        assert Path("diagram.png").exists()
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
