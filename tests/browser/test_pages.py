"""The built book, read from disk in Chromium. Run `make book` first."""

import json
import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest
from chromium import DESKTOP, PHONE, chromium, unfold, visit
from layout import laptop_faults, phone_faults
from plain_notebooks.plain_markdown import Book
from playwright.sync_api import TimeoutError as BrowserTimeout

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
SOURCES = sorted([*ROOT.glob("book/*.md"), *ROOT.glob("book/re*/*.md")])

# The text that a reader sees, apart from code and typeset mathematics.
PROSE = """() => {
    const article = document.querySelector('article.bd-article').cloneNode(true);
    article.querySelectorAll('pre, code, style, script, mjx-container').forEach(e => e.remove());
    return article.textContent;
}"""


def built(source):
    return SITE / source.relative_to(ROOT).with_suffix(".html")


def on_disk(address):
    return Path(url2pathname(urlparse(address).path))


class Reader:
    """A browser tab that notes errors, and refuses and notes requests that leave the disk."""

    def __init__(self, browser):
        self.page = browser.new_page(viewport=DESKTOP)
        self.errors, self.outside = [], []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        self.page.on("requestfailed", lambda request: self.errors.append(request.url))
        self.page.route(re.compile(r"^(?!file:|data:|blob:)"), self.refuse)

    def refuse(self, route):
        self.outside.append(route.request.url)
        route.abort()


@pytest.fixture(scope="module")
def browser():
    assert SITE.is_dir(), "there is no built book; run `make book`"
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module", params=SOURCES, ids=lambda source: source.stem)
def source(request):
    return request.param


@pytest.fixture(scope="module")
def reader(browser, source):
    reader = Reader(browser)
    visit(reader.page, built(source))
    unfold(reader.page)
    yield reader
    reader.page.close()


@pytest.fixture(scope="module")
def book():
    return Book(ROOT / "book")


@pytest.fixture
def page(reader):
    return reader.page


def test_mathematics_is_typeset(page, source):
    if "$$" in source.read_text(encoding="utf-8"):
        assert page.locator("article div.math mjx-container").count()
    assert page.locator("article .math:not(:has(mjx-container))").all_text_contents() == []
    # MathJax shows bad syntax as an error box, and an unknown command in red.
    assert page.locator("mjx-merror, mjx-mtext[style*='red']").count() == 0


def test_no_markup_is_left_in_the_prose(page):
    assert (
        re.findall(r".{0,30}(?:\\[a-zA-Z]{2,}|\$\$|```|\{cite).{0,30}", page.evaluate(PROSE)) == []
    )


def test_figures_load_and_are_described(page):
    images = page.locator("article img").evaluate_all(
        "all => all.map(image => ({width: image.naturalWidth, alt: image.alt}))"
    )
    for image in images:
        assert image["width"] > 0
        assert " " in image["alt"], "the alt text is missing, or is a file name"


def test_each_slider_changes_its_figure(page, source):
    sliders = page.locator(".jh-slider").all()
    assert len(sliders) >= len(re.findall(r"^slider\(", source.read_text(encoding="utf-8"), re.M))
    for slider in sliders:
        states = []
        for key in ("Home", "End"):
            slider.locator("input").press(key)
            frame, value = slider.locator("img:visible"), slider.locator("output")
            states.append((frame.get_attribute("src"), value.text_content()))
        assert all(left != right for left, right in zip(*states, strict=True))


def test_links_within_the_book_lead_somewhere(page):
    addresses = page.locator("article a[href]").evaluate_all("all => all.map(a => a.href)")
    for address in {address for address in addresses if address.startswith("file:")}:
        assert on_disk(address).is_file()


def test_a_notebook_can_be_downloaded(page, source):
    links = page.locator(".dropdown-download-buttons a[href$='.ipynb']")
    is_notebook = "\nkernelspec:" in source.read_text(encoding="utf-8")
    assert links.count() == is_notebook
    if is_notebook:
        notebook = json.loads(on_disk(links.evaluate("a => a.href")).read_text(encoding="utf-8"))
        assert any(cell.get("outputs") for cell in notebook["cells"])


def test_the_handouts_number_things_as_the_book_does(page, source, book):
    name = source.relative_to(ROOT / "book").with_suffix("").as_posix()
    handed = {label: number for label, (at, number) in book.labels.items() if at == name}
    shown = page.locator("article :is(.eqno, .caption-number)").evaluate_all(
        "all => all.map(e => [e.closest('[id]').id, e.firstChild.textContent.trim()])"
    )
    for anchor, number in shown:
        if (label := anchor.removeprefix("equation-")) in handed:
            assert handed[label] == number
    assert (
        any(anchor.removeprefix("equation-") in handed for anchor, _ in shown)
        or "/" in name
        or not shown
    )


def test_a_phone_neither_scrolls_sideways_nor_squashes_figures(page):
    page.set_viewport_size(PHONE)
    page.wait_for_timeout(500)  # the sidebars slide away
    page_width = page.evaluate("document.documentElement.scrollWidth")
    # The theme may clip or scroll the article where the page itself fits.
    spill = page.locator("article.bd-article").evaluate("a => a.scrollWidth - a.clientWidth")
    stretches = page.locator("article img:visible").evaluate_all(
        "all => all.map(i => i.height / i.width / (i.naturalHeight / i.naturalWidth))"
    )
    page.set_viewport_size(DESKTOP)
    assert stretches == pytest.approx([1] * len(stretches), abs=0.05)
    assert page_width <= PHONE["width"]
    assert spill <= 1


def test_on_a_laptop_no_table_loses_a_digit_and_no_visible_cell_scrolls(page):
    assert laptop_faults(page) == []


def test_on_a_phone_the_tables_can_be_read(page, source):
    assert phone_faults(page, is_chapter=source.parent.name == "book") == []


def test_on_a_phone_a_displayed_formula_is_seen_whole(page):
    page.set_viewport_size(PHONE)
    page.wait_for_timeout(500)
    too_wide = """() => [...document.querySelectorAll('article div.math mjx-math')]
        .filter(e => e.offsetWidth > e.parentNode.clientWidth + 2)
        .map(e => e.parentNode.textContent)"""
    with suppress(BrowserTimeout):  # a busy machine may not have fitted them yet
        page.wait_for_function(f"() => !({too_wide})().length", timeout=10_000)
    found = page.evaluate(too_wide)
    page.set_viewport_size(DESKTOP)
    assert found == []


def test_no_formula_is_cut_off_on_a_phone(page):
    page.set_viewport_size(PHONE)
    page.wait_for_timeout(500)
    cut_off = page.locator("article span.math").evaluate_all(
        """all => all
            .filter(e => e.querySelector('mjx-math').offsetWidth > e.offsetWidth + 2)
            .filter(e => getComputedStyle(e).overflowX == 'hidden')
            .map(e => e.textContent)"""
    )
    page.set_viewport_size(DESKTOP)
    assert cut_off == []


def test_no_error_and_no_outside_request(reader):
    assert reader.outside == []
    assert reader.errors == []


def test_search_works_from_disk(browser):
    reader = Reader(browser)
    reader.page.goto((SITE / "search.html").as_uri() + "?q=compensator")
    reader.page.locator("#search-results a[href*='01-jumps']").first.click()
    reader.page.wait_for_url(re.compile("01-jumps"))
    assert reader.outside == []
    assert reader.errors == []


def test_the_front_door_opens_the_introduction(browser):
    page = browser.new_page()
    page.goto((SITE / "index.html").as_uri())
    page.wait_for_url(re.compile("intro"))
    assert page.locator("article h1").first.is_visible()
