"""The live page in Chromium, on a benchmark and a search that are running."""

import shutil
from contextlib import contextmanager

import pytest
from browser import open_page
from processes import Driver
from support import ROOT, wait_for, write_study

import harness
from harness.live.routes import live_app
from tracking.dashboards.loopback import listening
from tracking.dashboards.serving import Dashboards
from tracking.workspace import Workspace

pytestmark = pytest.mark.slow

LABEL = "<b>a/b</b> & цех"
BENCHMARK = f"""
instances = ["gen-10x6-1"]
repeats = 20000
budget.evaluations = 5000
solvers = [
    {{ name = "ga", label = "guessing", params = {{ population_size = 5000 }} }},
    {{ name = "ga-vns", label = "{LABEL}" }},
    {{ name = "broken:solve" }},
]
"""
BROKEN = "def solve(instance, params, budget, seed):\n    raise ValueError(f'<i>no</i> machine {seed}')\n"
SEARCH = """
kind = "tune"
instances = ["gen-10x6-1"]
budget.evaluations = 5000
solvers = [{ name = "ga-vns" }]
tune.max_runs = 100000
"""


@contextmanager
def served(driver):
    workspace = Workspace(driver.folder / "shoptune-work")
    driver.wait_for_runs(1)
    with listening(live_app(workspace, Dashboards(workspace, None, pytest.fail), None), range(0)) as address:
        yield address


def assert_in_one_window(page, *cards):
    for card in cards:
        box = page.locator(card).bounding_box()
        assert box["x"] + box["width"] <= 1280
        assert box["y"] + box["height"] <= 800


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def explore(page, runs):
    """From the standings to a run and a failure, and back."""
    standings = page.url
    assert_fits_a_phone(page)
    mean = page.locator("#standings tr", has_text=LABEL).locator("td").nth(2).inner_text()
    page.locator("#course circle").first.hover(force=True)
    assert f"{mean} {LABEL}" in page.inner_text("#reading")

    page.locator("#standings").get_by_role("link", name=LABEL).click()
    page.locator("#run-list tbody a").first.click()
    run = runs[runs["solver"] == LABEL].iloc[0]
    assert f"makespan {run['makespan']:.10g}," in page.inner_text("#outcome")
    assert run["run"] in page.locator("figcaption", has_text="Gantt chart").inner_text()
    page.locator("#curve circle").hover(force=True)
    assert f"{run['makespan']:.10g} {LABEL}" in page.inner_text("#reading")
    assert_fits_a_phone(page)

    page.goto(standings)
    page.locator("#failures tbody a").click()
    page.locator("#run-list tbody a").first.click()
    assert f"<i>no</i> machine {run['seed']}" in page.inner_text("#output")
    page.goto(standings)


def test_a_running_benchmark(tmp_path):
    write_study(tmp_path, BENCHMARK)
    (tmp_path / "broken.py").write_text(BROKEN)
    with Driver(tmp_path, "--cpus", "1") as driver, open_page(1280, 800) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        with served(driver) as address:
            page.goto(address)
            page.locator("#standings .answer", has_text=f"{LABEL} leads").wait_for()
            page.locator("#failures", has_text="<i>no</i> machine").wait_for()
            assert page.locator("#failures tbody tr").count() == 1
            assert_in_one_window(page, "#progress", "#standings", "#course", "#nodes", "#failures")

            page.set_viewport_size({"width": 1280, "height": 300})
            page.evaluate("scrollTo(0, 150)")
            before = page.inner_text("#runs")
            wait_for(lambda: page.inner_text("#runs") != before)
            assert page.evaluate("scrollY") == 150

            driver.process.terminate()
            driver.finish(143)
            runs = harness.export("study", tmp_path / "shoptune-work")
            page.locator("header", has_text="interrupted").wait_for()
            wait_for(lambda: page.inner_text("#runs") == f"{len(runs):,}")

            assert page.url == f"{address}?study=study"
            explore(page, runs)

            page.get_by_role("link", name="gen-10x6-1").click()
            best = runs[runs["makespan"] == runs["makespan"].min()]["run"]
            caption = page.locator("figcaption", has_text="Gantt chart").inner_text()
            assert any(run in caption for run in best)
            page.wait_for_function("[...document.images].every(image => image.naturalWidth > 0)")
            assert page.is_hidden("#gone")
        page.get_by_text("The server does not answer").wait_for()
        assert page.locator("figcaption", has_text="Convergence").is_visible()
        assert all(url.startswith((address, "data:")) for url in asked)


def test_a_running_search(tmp_path):
    write_study(tmp_path, SEARCH)
    with Driver(tmp_path, "--cpus", "1") as driver, open_page(1280, 800) as page, served(driver) as address:
        page.goto(address)
        page.locator("#course .answer", has_text="From").wait_for()
        assert_in_one_window(page, "#progress", "#incumbent", "#course", "#importances", "#nodes", "#failures")
        driver.process.terminate()
        driver.finish(143)
        incumbent = harness.status("study", tmp_path / "shoptune-work")["incumbent"].item()
        page.locator("#incumbent", has_text=f"{incumbent['mean_rpd']:.2f}% estimated RPD").wait_for()
        size = page.locator("#incumbent tr", has_text="population_size").inner_text()
        assert size.split() == ["population_size", str(incumbent["params"]["population_size"])]


def test_the_report_keeps_its_contents_in_view_and_has_a_dark_theme(tmp_path):
    shutil.copy(ROOT / "tests/released/workspace-v2/results.db", tmp_path)
    harness.report("compare", workspace=tmp_path)
    workspace = Workspace(tmp_path)
    app = live_app(workspace, Dashboards(workspace, None, pytest.fail), None)
    with listening(app, range(0)) as address, open_page(1280, 800) as page:
        page.emulate_media(color_scheme="dark")
        page.goto(f"{address}report?study=compare")
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(27, 31, 36)"
        page.locator("#contents a").nth(2).click()
        page.locator("#contents [aria-current][href='#section-2']").wait_for()
        assert page.locator("#contents").bounding_box()["y"] >= 0
        assert_fits_a_phone(page)
        assert page.locator("#contents").bounding_box()["y"] == 0
