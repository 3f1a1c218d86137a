"""A solution's code, cut down to its checks, with blanks for the values that they test.

What stays: each assertion, whatever prints a result, the loops around them, and constants.
A computed value that these read becomes `fill_in()`, and the working behind it goes. A comment at
the end of such a line stays with the blank, so an author can say there what the value is.
"""

import ast
import builtins
import copy
import io
import re
import tokenize
from collections.abc import Collection, Iterable
from typing import Any

HELPERS = """\
# For the self-checks below
from contextlib import contextmanager


class LeftBlank(Exception):
    pass


def fill_in(hint=""):
    raise LeftBlank


@contextmanager
def self_check(name):
    try:
        yield
    except LeftBlank:
        print(f"{name}: replace each fill_in() with your own result, and run this cell again.")
    except AssertionError as error:
        print(f"{name}: wrong, so far: {str(error) or 'a check fails'}.")
    else:
        print(f"{name}: right, the checks pass.")"""

SUMMARIES = {
    "tuple",
    "list",
    "array",
    "values",
    "items",
    "summary",
    "estimate",
    "deviation",
    "statistic",
}
REPORTS = {"quoted", "stated", "print", "display", "table", "compare"}
SAMPLE = re.compile(r"\b(?:paths|seed)=[\d_]+|default_rng\(\d+\)")


def names(nodes: Iterable[ast.AST], context: type) -> set[str]:
    inner = (node for outer in nodes for node in ast.walk(outer))
    return {n.id for n in inner if isinstance(n, ast.Name) and isinstance(n.ctx, context)}


def defined(nodes: Iterable[ast.AST]) -> set[str]:
    """Every name that this code binds, in any scope."""
    found = set()
    for node in (inner for outer in nodes for inner in ast.walk(outer)):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            found.add(node.id)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef | ast.alias):
            found.add(getattr(node, "asname", None) or node.name.partition(".")[0])
        elif isinstance(node, ast.arg):
            found.add(node.arg)
    return found


def _called(node: ast.AST) -> str:
    return (
        getattr(node.func, "id", getattr(node.func, "attr", ""))
        if isinstance(node, ast.Call)
        else ""
    )


def _is_given(value: ast.expr) -> bool:
    """Whether this only picks out or summarises other values, or is made of constants."""
    if _called(value).istitle() and names([value], ast.Load) == {"jh"}:
        return True
    worked = any(
        isinstance(node, ast.BinOp | ast.Lambda | ast.Call) and _called(node) not in SUMMARIES
        for node in ast.walk(value)
    )
    return not worked or not names([value], ast.Load)


def _blank(value: ast.AST) -> ast.expr:
    """The hint names what the book takes from jhlib here."""
    used = dict.fromkeys(re.findall(r"\bjh\.\w+", ast.unparse(value)))
    hint = [ast.keyword("hint", ast.Constant(", ".join(used)))] if used else []
    return ast.Call(ast.Name("fill_in", ast.Load()), [], hint)


def _blanked(value: Any, summarised: bool = False) -> Any:
    """Blank the working, but keep the containers and summaries that give a result its shape."""
    if isinstance(value, ast.JoinedStr) or _is_given(value):
        return value
    kept = copy.copy(value)
    if isinstance(value, ast.Tuple | ast.List):
        kept.elts = [_blanked(part) for part in value.elts]
    elif isinstance(value, ast.Dict):
        kept.values = [_blanked(part) for part in value.values]
    elif isinstance(value, ast.DictComp):
        kept.value = _blanked(value.value)
    elif summarised and isinstance(value, ast.Attribute | ast.Subscript):
        kept.value = _blanked(value.value, summarised)
    elif _called(value) in SUMMARIES:
        kept.func, *kept.args = (_blanked(part, True) for part in [value.func, *value.args])
    else:
        return _blank(value)
    return kept


def _root(target: ast.expr) -> str:
    while isinstance(target, ast.Subscript | ast.Attribute):
        target = target.value
    return getattr(target, "id", "")


def _assignment(line: ast.Assign, needed: set[str]) -> ast.stmt | None:
    target, value = line.targets[0], line.value
    parts = target.elts if isinstance(target, ast.Tuple) else [target]
    wanted = [bool((names([part], ast.Store) | {_root(part)}) & needed) for part in parts]
    if not any(wanted):
        return None
    if isinstance(value, ast.Tuple) and len(value.elts) == len(parts) > 1:
        pairs = [pair for *pair, keep in zip(parts, value.elts, wanted, strict=True) if keep]
        target, value = (
            ast.Tuple(list(side)) if len(side) > 1 else side[0] for side in zip(*pairs, strict=True)
        )
    return ast.copy_location(ast.Assign([target], _blanked(value)), line)


def _kept(line: ast.stmt, needed: set[str]) -> ast.stmt | None:
    if isinstance(line, ast.Assert | ast.Import | ast.ImportFrom):
        return line
    if isinstance(line, ast.Assign):
        return _assignment(line, needed)
    if isinstance(line, ast.FunctionDef | ast.ClassDef) and line.name in needed:
        if isinstance(line, ast.ClassDef):
            return ast.copy_location(
                ast.Assign([ast.Name(line.name, ast.Store())], _blank(line)), line
            )
        line = copy.copy(line)
        line.body = [*line.body[: bool(ast.get_docstring(line))], ast.Return(_blank(line))]
        return line
    if isinstance(line, ast.For | ast.If | ast.With | ast.While):
        line = copy.copy(line)
        line.body, orelse = _slice(line.body, needed), _slice(getattr(line, "orelse", []), needed)
        if not isinstance(line, ast.With):
            line.orelse = orelse
        line.body = line.body or [ast.Pass()] * bool(orelse)
        return line if line.body else None
    if isinstance(line, ast.Expr) and isinstance(call := line.value, ast.Call):
        if _called(call) in REPORTS:
            return line
        if _called(call) == "append" and _root(call.func) in needed:
            appended = ast.Call(call.func, [_blanked(call.args[0])], [])
            return ast.copy_location(ast.Expr(appended), line)
    return None


def _slice(lines: list[ast.stmt], needed: set[str]) -> list[ast.stmt]:
    return [kept for line in lines if (kept := _kept(line, needed))]


class _Unwrap(ast.NodeTransformer):
    """Inside `with checks():` a wrong answer would not raise, and so would be called right."""

    def visit_With(self, node: ast.With) -> Any:
        self.generic_visit(node)
        return node.body if _called(node.items[0].context_expr) == "checks" else node


def _statements(cell: str) -> list[ast.stmt]:
    """A cell's code, with its checks out of their block and each `table` displayed."""
    lines = _Unwrap().visit(ast.parse(cell)).body
    calls = [node for line in lines for node in ast.walk(line) if isinstance(node, ast.Call)]
    answers = {ast.unparse(call.args[0]) for call in calls if _called(call) == "quoted"}
    for line in lines:
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) in answers:
            if not names([line.value], ast.Load):  # pencil work is no constant to be given away
                line.value = _blank(line.value)
        elif isinstance(line, ast.Expr) and _called(line.value) == "table":
            line.value = ast.Call(ast.Name("display", ast.Load()), [line.value], [])
    return lines


def _hints(code: str) -> dict[str, str]:
    """The comment that ends an assignment's first line, by what is assigned."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = (token for token in tokens if token.type == tokenize.COMMENT)
    return {c.line.partition(" = ")[0].strip(): c.string for c in comments if " = " in c.line}


def self_check(name: str, cells: list[str], known: Collection[str]) -> str:
    """The self-check for a solution's `cells`, or "" if they check nothing.

    `known` holds the names that the chapter has defined outside its solutions.
    """
    lines, needed = [line for cell in cells for line in _statements(cell)], set[str]()
    while not (reads := names(kept := _slice(lines, needed), ast.Load)) <= needed:
        needed |= reads
    asserts = any(isinstance(node, ast.Assert) for line in kept for node in ast.walk(line))
    if "fill_in" not in needed or not (asserts or {"quoted", "stated", "compare"} & needed):
        return ""
    # What is left undefined came from an earlier solution.
    borrowed = needed - defined(kept) - {*known, *dir(builtins), "display", "fill_in"}
    body = [f"{each} = fill_in()  # from an earlier exercise" for each in sorted(borrowed)]
    code = "\n".join(cells)
    hints = _hints(code)
    for line in "\n".join(ast.unparse(ast.fix_missing_locations(k)) for k in kept).split("\n"):
        hint = hints.get(line.partition(" = ")[0].strip()) if "fill_in(" in line else None
        body.append(f"{line}  {hint}" if hint else line)
    head = [f"# Self-check for {name}: unfold it when you have an answer"]
    if sample := dict.fromkeys(SAMPLE.findall(code)):
        head.append(f"# The book's sample has {', '.join(sample)}. Another may fail by chance.")
    return "\n".join([*head, f'with self_check("{name}"):', *(f"    {line}" for line in body)])
