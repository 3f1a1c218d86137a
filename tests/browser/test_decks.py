"""The built slides, read in Chromium from a copy of their folder. Run `make slides` first."""

import re
import shutil
from pathlib import Path

import pytest
from chromium import chromium, visit
from test_pages import Reader, on_disk

ROOT = Path(__file__).parents[2]
BUILT = ROOT / "_build" / "course" / "slides"
SOURCES = sorted(ROOT.glob("book/course/slides/week-*.md"))

# Shows each slide in turn. Steps that are still to appear already take up their room.
OVERFLOWS = """() => Reveal.getSlides().flatMap((slide, at) => {
    Reveal.slide(at);
    const room = slide.querySelector('.body').getBoundingClientRect();
    const seen = '.body *:not(svg *, math, math *, mjx-assistive-mml)';
    const parts = [...slide.querySelectorAll(seen)];
    const spills = parts.filter(part => part.checkVisibility()).some(part => {
        const box = part.getBoundingClientRect(), slack = 4;
        return box.left < room.left - slack || box.right > room.right + slack
            || box.top < room.top - slack || box.bottom > room.bottom + slack;
    });
    const tiny = [...slide.querySelectorAll('td')]
        .some(cell => parseFloat(getComputedStyle(cell).fontSize) < 22);
    const wide = slide.scrollWidth > slide.clientWidth;
    return spills || tiny || wide ? [slide.querySelector('h1, h2').textContent] : [];
})"""
WORDS = """() => {
    const slides = document.querySelector('.slides').cloneNode(true);
    slides.querySelectorAll('code, mjx-container').forEach(e => e.remove());
    return slides.textContent;
}"""
TEX_ERRORS = "[data-mml-node='merror'], [data-mml-node='mtext'][fill='red']"


def raw_markup(page):
    left = re.findall(r".{0,30}(?:\\[a-zA-Z(\[]|\$\$|\*\*|[`_^{]).{0,30}", page.evaluate(WORDS))
    return left + page.locator(TEX_ERRORS).evaluate_all("all => all.map(e => e.outerHTML)")


def show(part):
    part.evaluate("e => Reveal.slide(Reveal.getSlides().indexOf(e.closest('section')))")


class Audience(Reader):
    """A tab with a deck open, which also notes every file that is asked for."""

    def __init__(self, browser, deck):
        super().__init__(browser)
        self.asked = []
        self.page.on("request", lambda request: self.asked.append(request.url))
        visit(self.page, deck)
        self.page.wait_for_function("Reveal.isReady()")

    def strays(self, folder):
        files = {address for address in self.asked if address.startswith("file:")}
        return self.outside + [each for each in files if not on_disk(each).is_relative_to(folder)]


@pytest.fixture(scope="module")
def stick(tmp_path_factory):
    assert BUILT.is_dir(), "there are no built slides; run `make slides`"
    return shutil.copytree(BUILT, tmp_path_factory.mktemp("stick") / "slides").resolve()


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture(scope="module", params=SOURCES, ids=lambda source: source.stem)
def audience(request, browser, stick):
    audience = Audience(browser, stick / f"{request.param.stem}.html")
    audience.markdown = request.param.read_text(encoding="utf-8")
    yield audience
    audience.page.close()


def test_no_slide_overflows(audience):
    headings = re.findall(r"^##? ", audience.markdown, re.MULTILINE)
    assert audience.page.evaluate("Reveal.getTotalSlides()") == len(headings)
    assert audience.page.evaluate(OVERFLOWS) == []


def test_mathematics_is_typeset(audience):
    assert audience.page.locator(".sheet mjx-container").count()
    assert raw_markup(audience.page) == []


def test_figures_load_and_sliders_move(audience):
    page = audience.page
    assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
    sliders = page.locator(".jh-slider").all()
    assert len(sliders) == audience.markdown.count("## Try it:")
    for slider in sliders:
        show(slider)
        box, frames = slider.locator("input").bounding_box(), set()
        for x in (box["x"] + 2, box["x"] + box["width"] - 2):
            page.mouse.click(x, box["y"] + box["height"] / 2)
            frames.add(slider.locator("img:visible").get_attribute("src"))
        assert len(frames) == 2
        here = page.evaluate("Reveal.getIndices().h")
        page.keyboard.press("ArrowRight")  # must turn the slide, and not move the slider
        assert page.evaluate("Reveal.getIndices().h") == here + 1


def test_no_error_and_no_request_leaves_the_folder(audience, stick):
    assert audience.strays(stick) == []
    assert audience.errors == []


def test_the_index_leads_to_every_deck(browser, stick):
    page = browser.new_page()
    visit(page, stick / "index.html")
    links = page.locator(".toctree-wrapper a").evaluate_all("all => all.map(a => a.href)")
    assert list(map(on_disk, links)) == [stick / f"{source.stem}.html" for source in SOURCES]


def test_the_speakers_window_shows_the_notes_with_their_formulae(browser, stick):
    page = Audience(browser, stick / "week-01.html").page
    show(page.locator(".sheet:has(.question)"))
    with page.expect_popup() as opened:
        page.keyboard.press("s")
    notes = opened.value.locator(".speaker-controls-notes .value", has_text="Answer:")
    notes.locator("svg").first.wait_for()
    assert notes.locator("math").count() == 0
    opened.value.frame_locator("#current-slide iframe").locator(".present .question").wait_for()
    page.context.close()


def test_a_spoilt_deck_is_caught(browser, stick):
    faults = {
        "tall": "<p>A line</p>" * 12,
        "wide formula": r'<div class="math">\[' + "x + " * 40 + r"x\]</div>",
        "wide table": "<table><tr>" + "<td>1,000,000</td>" * 12 + "</table>",
        "crowded picture": '<div class="picture"></div>' + "<p>A line</p>" * 6,
    }
    others = {"markup": r'<span class="math">\(\nosuch\)</span> \alpha <img src="../out.png">'}
    spoilt = "".join(
        f"<section><div class=sheet><h2>{title}</h2><div class=body>{body}</div></div></section>"
        for title, body in (faults | others).items()
    )
    deck = (stick / "week-01.html").read_text(encoding="utf-8")
    deck = re.sub(r"(?s)<section.*</section>", lambda _: spoilt, deck)
    (stick / "spoilt.html").write_text(deck, encoding="utf-8")
    audience = Audience(browser, stick / "spoilt.html")
    assert audience.page.evaluate(OVERFLOWS) == list(faults)
    assert len(raw_markup(audience.page)) == 2
    assert audience.strays(stick) == [(stick.parent / "out.png").as_uri()]
