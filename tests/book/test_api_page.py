import doctest
import re
import sys
from collections import Counter
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).parents[2] / "book/_ext"))
from api_page import PUBLIC, markdown, names_from

import jhlib as jh

PAGE = Path(__file__).parents[2] / "book/reference/api.md"


def test_the_page_shows_every_public_name_once():
    listed = re.findall(r"^```\{api\}\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.M | re.S)
    shown = Counter(name for modules in listed for name in names_from(modules.split()))
    assert shown == Counter([*jh.__all__, *jh.notebook.__all__])


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_uses_its_name_and_runs_with_the_imports_that_the_page_gives(name):
    imports = re.findall(r"^```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.M | re.S)[0]
    names = {"__name__": "__main__"}
    exec(imports, names)
    example = doctest.DocTestParser().get_doctest(names[name].__doc__ or "", names, name, None, 0)
    assert any(re.search(rf"\b{name}\b", line.source) for line in example.examples)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


def test_docstring_text_is_not_taken_for_markup():
    text = markdown("Pays $1 or $2, a * b * c, `x * y`.\n\n>>> f(1)  # doctest: +SKIP\n2")
    assert text == "Pays \\$1 or \\$2, a \\* b \\* c, `x * y`.\n\n```pycon\n>>> f(1)\n2\n```"
