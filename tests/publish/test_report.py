import shutil
from pathlib import Path

import pytest

import benchecg

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def open_report(browser):
    """Opens the report, and afterwards checks that it raised no error and fetched nothing."""
    page, events = browser.new_page(), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, lambda found: events.append(found))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request))

    def open_report():
        page.goto(benchecg.report().absolute().as_uri())
        return page

    yield open_report
    page.close()
    assert events == []


def test_sorting_filtering_and_run_details(open_report, tiny):
    benchecg.run("rr,raw", "lda,majority", "interpatient,intrapatient", dataset=tiny, debug=True)
    page = open_report()
    scores = page.locator("#board-1 .ranking tbody tr:visible b")
    assert len(first := scores.all_inner_texts()) == 4 and first == sorted(first, reverse=True)
    page.locator("#board-1 .ranking").get_by_role("button", name="Score").dblclick()
    assert scores.all_inner_texts() == sorted(first)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    page.fill("#filter", "rr lda")
    assert scores.count() == 1
    page.locator("#board-1 .ranking a:visible").click()
    details = page.locator("details[open]")
    assert details.locator(".curve").count() == 2 and details.locator(".gallery figure").count() > 0
    assert details.locator(".records tbody tr").count() == 2 and details.locator(".confusion td").count() == 16
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


def test_names_stay_text(open_report, hostile):
    page = open_report()
    assert page.locator("td.name").text_content().startswith(hostile)
    assert page.locator("img[src=x]").count() == 0


def test_without_predictions_there_is_no_gallery(run):
    run()
    next(Path("results").glob("*.npz")).unlink()
    text = benchecg.report().read_text("utf-8")
    assert "Confusion matrix" in text and "Misclassified" not in text
