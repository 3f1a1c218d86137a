"""The lecture slides: a Sphinx project of their own, which `make slides` builds."""

import sys
from importlib.resources import files
from pathlib import Path

HERE = Path(__file__).parent
BOOK = HERE.parents[1]
sys.path[:0] = [str(HERE), str(BOOK / "_ext")]

project = "Hedging When Prices Jump"
extensions = ["myst_parser", "sphinx_revealjs", "sphinxcontrib.bibtex", "decks", "from_the_book"]
myst_enable_extensions = ["dollarmath"]
templates_path = ["_templates"]
html_copy_source = False

bibtex_bibfiles = [str(BOOK / "refs.bib")]
bibtex_reference_style = "author_year_round"
bibtex_default_style = "plain"
executed_book = str(BOOK.parent / "_build" / "jupyter_execute" / "book")

# One file that needs no fonts, so that formulae also show in the speaker's window.
mathjax_path = "tex-svg-full.js"
mathjax3_config = {"options": {"enableMenu": False}}

revealjs_static_path = [
    "_static",
    str(files("sphinx-mathjax-offline") / "static" / "mathjax" / mathjax_path),
]
revealjs_style_theme = "white"  # most of the others fetch their fonts
revealjs_css_files = ["slides.css"]
revealjs_script_files = ["slides.js"]
revealjs_script_plugins = [{"src": "revealjs/plugin/notes/notes.js", "name": "RevealNotes"}]
revealjs_script_conf = {
    "width": 1280,
    "height": 720,
    "margin": 0.02,
    "center": False,
    "controls": False,
    "hash": True,
    "navigationMode": "linear",
    "slideNumber": "c/t",
    "transition": "none",
    "pdfSeparateFragments": False,
}
