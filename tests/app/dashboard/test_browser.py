"""The demo in a real Chromium, served by the real command."""

import os
import re
import shutil
import signal

import pytest
from playwright.sync_api import expect, sync_playwright

from calib_app.demo import write_demo
from calib_app.report import write_monitor_report, write_pack
from calib_monitor.config import load_config
from calib_monitor.queries.pack import read_pack
from calib_monitor.run import run_monitor
from calib_monitor.store import open_store
from tests.pipeline import policies
from tests.processes import PATIENCE, background, wait_for

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PAGES = [
    "/",
    "/alerts",
    "/decisions",
    "/decide/reset/loan-default",
    "/monitors/loan-default",
    "/monitors/home-severity",
]

expect.set_options(timeout=PATIENCE * 200)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if not program:
        refuse = pytest.fail if os.environ.get("CALIBWATCH_REQUIRE_SERVICES") else pytest.skip
        refuse("this needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):
    config = load_config(write_demo(tmp_path_factory.mktemp("demo")))
    for name in config.monitors:
        run_monitor(config, name)
    return config


@pytest.fixture(scope="module")
def address(demo):
    log = demo.folder / "dashboard.log"
    with background("calibwatch", "dashboard", "--port", 0, cwd=demo.folder, log=log) as server:
        yield wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()))[0]
        server.send_signal(signal.SIGINT)
        assert server.wait(PATIENCE) == 0
    assert len(log.read_text().splitlines()) == 1


@pytest.fixture
def page(browser, address):
    """It fails its test on any console message, script error or request to another host."""
    page = browser.new_page(base_url=address)
    page.set_default_timeout(PATIENCE * 200)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith((f"{address}/", "file:"))] == []


def expect_drawn(page, charts):
    expect(page.locator(".chart:has(.scatterlayer .trace path)")).to_have_count(charts)


def test_from_the_overview_to_acknowledging_the_drift(page):
    page.goto("/")
    expect(page.get_by_role("heading", level=1)).to_have_text("5 of 8 monitors need attention")
    worst = page.locator("tbody tr").first
    expect(worst.locator(".badge")).to_have_text("Red")
    expect(worst.locator(".states")).to_contain_text("Drift")
    page.get_by_role("link", name="motor-frequency").click()

    expect(page.get_by_label("Verdict")).to_contain_text("too low")
    expect_drawn(page, 4)
    for words in ("eHL component", "Threshold 1/α = 20", "Alert: ", "Likely start: "):
        expect(page.locator("#evidence .legend")).to_contain_text(words)

    page.get_by_label("Note").fill("Pricing is on it <b>today</b>")
    page.keyboard.press("Enter")
    alert = page.get_by_role("article")
    expect(alert).to_contain_text("Drift found")
    expect(alert).to_contain_text("Pricing is on it <b>today</b>")
    expect(alert.locator("header .badge")).to_have_text("Acknowledged")


def test_a_double_click_resolves_nothing_unasked_and_a_resolution_is_undone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/alerts")
    card = page.locator("#" + page.get_by_role("article").first.get_attribute("id"))
    before, link = page.request.get("/api/decisions").json(), "https://wiki.test/" + "x" * 300
    card.get_by_label("Note").fill(link)
    card.get_by_label("By").fill("kim")
    card.get_by_role("button", name="Resolve").dblclick()
    expect(page.get_by_label("Note")).to_have_value(link)
    assert page.request.get("/api/decisions").json() == before
    page.get_by_role("button", name="Resolve the alert").dblclick()
    expect(card).to_contain_text("Resolved by kim")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    card.get_by_role("button", name="Reopen").click()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("button", name="Reopen the alert").click()
    expect(card).to_contain_text("Reopened by kim")
    assert len(page.request.get("/api/decisions").json()) == len(before) + 2


def test_charts_follow_the_colour_scheme(page):
    page.goto("/monitors/loan-default")
    line = page.locator("#evidence .scatterlayer .js-line").first
    expect(line).to_have_css("stroke", "rgb(31, 95, 174)")
    page.emulate_media(color_scheme="dark")
    expect(line).to_have_css("stroke", "rgb(125, 180, 247)")


def test_a_chart_that_is_widened_keeps_its_legend_clear(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto("/monitors/motor-frequency")
    expect_drawn(page, 4)
    page.set_viewport_size({"width": 700, "height": 740})
    width = page.locator("#evidence .chart").evaluate("chart => chart.clientWidth")
    expect(page.locator("#evidence .main-svg").first).to_have_attribute("width", str(width))
    legend, plot = (page.locator(f"#evidence .{x}").bounding_box() for x in ("legend", "nsewdrag"))
    assert legend["y"] + legend["height"] <= plot["y"]


@pytest.mark.parametrize("path", PAGES)
def test_pages_fit_a_phone(page, path):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(path)
    expect_drawn(page, 4 * path.startswith("/monitors"))
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_only_the_charts_need_javascript(browser, address):
    page = browser.new_page(base_url=address, java_script_enabled=False)
    page.goto("/")
    page.get_by_role("searchbox").fill("home")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="home-severity").click()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_role("article")).to_contain_text("Acknowledged by")
    page.close()


def test_the_report_needs_no_other_file_and_prints(page, tmp_path):
    page.goto("/monitors/loan-default")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download report").click()
    path = tmp_path / download.value.suggested_filename
    download.value.save_as(path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    expect_drawn(page, 4)
    assert requests == [(tmp_path / "loan-default-report.html").as_uri()]
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 10


def test_nothing_falls_off_the_paper_and_a_model_has_one_page(browser, demo, book, tmp_path):
    names = [f"a_long_name_of_segment_{number}" for number in range(9)]
    frame = policies(range(3), factor=1.5)
    labels = dict.fromkeys(names, frame.region + "_with_a_long_label" * 3)
    book.configure(segments=names, audit={"splits": 5}).load(frame.assign(**labels)).run(3)
    write_monitor_report(book.config, "motor", tmp_path / "report.html")
    with open_store(demo) as store, store.reading() as connection:
        write_pack(pack := read_pack(connection, demo), tmp_path / "pack.html")
    page = browser.new_page(viewport={"width": 680, "height": 1000})  # A4 within its margins.
    page.emulate_media(media="print")
    for name in ("report.html", "pack.html"):
        page.goto((tmp_path / name).as_uri())
        edges = "[...document.querySelectorAll('td, th')].map(x => x.getBoundingClientRect().right)"
        assert 600 < max(page.evaluate(edges)) <= 680
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == len(pack.sheets) + 2
    page.close()
