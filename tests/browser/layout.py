"""What does not fit in a built page: python tests/browser/layout.py PAGE.html ..."""

import sys
from pathlib import Path

from chromium import DESKTOP, PHONE, chromium, unfold, visit

# For each element: its first words, and its width beside that of the box that shows it.
MEASURE = """all => all.filter(e => e.offsetWidth).map(e => {
    const scrolls = box => ['auto', 'scroll'].includes(getComputedStyle(box).overflowX);
    let box = e;
    while (box.tagName != 'ARTICLE' && !(scrolls(box) && box.scrollWidth > box.clientWidth))
        box = box.parentElement;
    const cells = [...e.querySelectorAll('tbody tr:first-child > *')];
    const first = cells.find((cell, i) => i && cell.tagName == 'TD');
    return {
        name: [...e.innerText.trim().replace(/\\s+/g, ' ')].slice(0, 60).join(''),
        width: Math.max(e.scrollWidth, e.offsetWidth),
        room: box.clientWidth,
        scrolls: box.tagName != 'ARTICLE',
        one_column: first ? cells[0].offsetWidth + first.offsetWidth : 0,
    };
})"""
TABLES = "article table"
CELLS = "article :is(.cell_input, .cell_output) pre:not(.tag_hide-input .cell_input *, details *)"
MOST_SCREENS = 2  # a chapter's table may be this many phones wide; a replication's, any number


def _too_wide(page, selector):
    measured = page.locator(selector).evaluate_all(MEASURE)
    return [each for each in measured if each["width"] > each["room"] + 1]


def _fault(kind, each):
    return f"{kind} needs {each['width']} px and has {each['room']}: {each['name']}"


def laptop_faults(page):
    tables = [_fault("a table", each) for each in _too_wide(page, TABLES)]
    return tables + [_fault("a cell", each) for each in _too_wide(page, CELLS)]


def wide_on_a_phone(page):
    page.set_viewport_size(PHONE)
    page.wait_for_timeout(500)  # the sidebars slide away
    wide = _too_wide(page, TABLES)
    page.set_viewport_size(DESKTOP)
    page.wait_for_timeout(500)
    return wide


def phone_faults(page, is_chapter):
    """A wide table must scroll in its own box, and show a row's label beside a whole number."""
    return [
        _fault("on a phone, a table", each)
        for each in wide_on_a_phone(page)
        if not each["scrolls"]
        or (is_chapter and each["one_column"] > each["room"])
        or (is_chapter and each["width"] > MOST_SCREENS * each["room"])
    ]


def main(paths):
    faults = []
    with chromium() as browser:
        page = browser.new_page(viewport=DESKTOP)
        for path in paths:
            visit(page, path)
            unfold(page, code=False)
            found = laptop_faults(page) + phone_faults(page, path.parent.name == "book")
            faults += [f"{path.name}: {fault}" for fault in found]
            for each in wide_on_a_phone(page):
                print(
                    f"{path.name}: scrolls on a phone, as the main table should not:", each["name"]
                )
    sys.exit("\n".join(faults) or print("Everything fits."))


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]] or sys.exit(__doc__))
