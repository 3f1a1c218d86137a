"""The assignments and the exam, run in this process for many student numbers."""

import doctest
import re
from dataclasses import replace
from functools import cache
from itertools import takewhile

import nbformat
import numpy as np
import pytest
from coursework.exam import article, class_list
from coursework.hidden import RELATIVE, check, close
from coursework.notebooks import handed_out
from coursework.personal import draw
from coursework.sources import ASSIGNMENTS, COURSE, EXAM, names_for, read, run, with_role

CLASS = [str(20260000 + 7 * n) for n in range(100)]
each_assignment = pytest.mark.parametrize("name", ASSIGNMENTS)


@cache
def worked(name, student):
    """The key's names, up to the question of judgement, whose evidence is slow."""
    last = with_role(ASSIGNMENTS[name], "test")[-1]
    cells = takewhile(lambda cell: cell != last, read(ASSIGNMENTS[name]))
    return run([c for c in cells if c.role in ("numbers", "given", "answer")], {"STUDENT": student})


def numerical_tests(name):
    names = worked(name, CLASS[0])
    return [c for c in with_role(ASSIGNMENTS[name], "test") if not callable(names[c.asks[0]])]


@each_assignment
def test_the_key_rounded_to_four_figures_passes_for_a_whole_class(name):
    for student in CLASS:
        for test in numerical_tests(name):
            typed = {ask: float(f"{worked(name, student)[ask]:.4g}") for ask in test.asks}
            check(name, test.id, student, typed)


@each_assignment
def test_the_whole_key_passes_and_its_mark_scheme_is_true(name):
    for student in CLASS[:5]:
        names = names_for(ASSIGNMENTS[name], student, ("numbers", "given", "answer", "claims"))
        for test in with_role(ASSIGNMENTS[name], "test"):
            check(name, test.id, student, names)


@each_assignment
def test_a_classmates_numbers_seldom_pass_a_part_and_never_half_of_them(name):
    alike = []
    for test in numerical_tests(name):
        answers = np.array([[worked(name, s)[ask] for ask in test.asks] for s in CLASS])
        agree = np.isclose(answers[:, None], answers, rtol=RELATIVE, atol=0).all(axis=2)
        alike.append(agree[~np.eye(len(CLASS), dtype=bool)])
        assert alike[-1].mean() < 0.02, test.id
        with pytest.raises(AssertionError):
            check(name, test.id, CLASS[0], worked(name, CLASS[1]))
    assert np.mean(alike, axis=0).max() <= 0.5


@each_assignment
def test_the_examples_in_the_docstrings_are_the_keys_results(name):
    names, runner = worked(name, CLASS[0]), doctest.DocTestRunner()
    for cell in with_role(ASSIGNMENTS[name], "answer"):
        for ask in (each for each in cell.asks if callable(names[each])):
            runner.run(doctest.DocTestParser().get_doctest(names[ask].__doc__, names, ask, None, 0))
    assert runner.tries and not runner.failures


@pytest.mark.parametrize(
    ("number", "part", "right", "wrong"),
    [
        (1, "3a", "[:70, :70]", "[:15, :15]"),
        (1, "3b", " - (size - 1) * z", ""),
        (1, "3c", "np.exp(Psi(z)) / z", "np.exp(Psi(z)) / (1 - z)"),
        (2, "3a", "np.array(later) / growth", "np.array(later)"),
        (2, "3b", "(lam + 2 * r) * v", "(lam + r) * v"),
        (3, "3a", "range(len(menu))", "[0, 2, 4, 5]"),
        (3, "3b", "A / noise[:, None]", "A / noise.mean()"),
        (4, "3a", "[0, *prices]", "[100, *prices]"),
        (4, "3b", "(later + 1 - j) * dt", "(later - j) * dt"),
        (5, "3a", "np.argsort(-losses)", "np.argsort(losses)"),
        (5, "3b", "(None, None)", "(0, None)"),
        (5, "3b", "-gains - half_spreads", "-gains + half_spreads"),
        (6, "3a", "np.arange(30)", "np.arange(2)"),
        (6, "3b", "returns[:-1]", "returns[1:]"),
    ],
)
def test_a_likely_slip_in_a_function_loses_marks(number, part, right, wrong):
    name = f"assignment-{number}"
    answer, *tests = (c for c in with_role(ASSIGNMENTS[name], "answer", "test") if c.part == part)
    assert right in answer.source
    slipped = replace(answer, source=answer.source.replace(right, wrong))
    names = run([slipped], dict(worked(name, CLASS[0])))
    with pytest.raises(AssertionError):
        for test in tests:
            check(name, test.id, CLASS[0], names)


@each_assignment
def test_a_right_function_that_calls_jhlib_earns_nothing(name):
    from jhlib import Market as renamed
    from jhlib import Merton

    names = worked(name, CLASS[0])
    for test in set(with_role(ASSIGNMENTS[name], "test")) - set(numerical_tests(name)):

        def leaning(*arguments, right=names[test.asks[0]]):
            renamed(Merton(0.2, 1, -0.1, 0.1))
            return right(*arguments)

        with pytest.raises(AssertionError, match="without jhlib"):
            check(name, test.id, CLASS[0], {test.asks[0]: leaning})


def test_a_model_may_be_called_by_the_names_that_the_question_gives():
    name, names = "assignment-4", worked("assignment-4", CLASS[0])

    def by_keyword(value, *terms):
        def named(kind, strike, spot, time_left):
            return value(kind=kind, strike=strike, spot=spot, time_left=time_left)

        return names["double_barrier_hedge"](named, *terms)

    check(name, f"{name}-test-3b-1", CLASS[0], {"double_barrier_hedge": by_keyword})


@pytest.mark.parametrize("found", [..., None, np.nan, np.inf, [1, 1], [], "one", 1.003, len])
def test_what_is_not_the_answer_is_not_close(found):
    with pytest.raises(AssertionError):
        close(found, 1)


@each_assignment
def test_the_blank_notebook_runs_once_it_has_a_student_number_and_passes_no_test(name):
    def run_all(notebook):
        nbformat.validate(notebook)
        names = {}
        exec("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"), names)
        return names

    with pytest.raises(ValueError, match="student number"):
        run_all(handed_out(name))
    names = run_all(handed_out(name, "ab123"))
    for test in with_role(ASSIGNMENTS[name], "test"):
        with pytest.raises((AssertionError, TypeError, ValueError)):
            check(name, test.id, "ab123", names)


def test_numbers_depend_on_the_student_and_never_change():
    ranges = {"size": (1, 1000, 1), "rate": (0.01, 0.09, 0.005)}
    pinned = {"size": 789, "rate": 0.075}  # notebooks that are out must keep their numbers
    assert vars(draw(" ab123", "Q", **ranges)) == vars(draw("AB123", "Q", **ranges)) == pinned
    assert vars(draw("0AB123", "Q", **ranges)) != pinned


def stated_marks(text):
    return [int(marks) for marks in re.findall(r"\[(\d+) marks?\b", text)]


def scheme_marks(cell):
    return sum(int(marks) for marks in re.findall(r"^- \((\d+)\)", cell.source, re.MULTILINE))


@each_assignment
def test_each_part_carries_the_marks_that_it_states(name):
    carried = {}
    for cell in with_role(ASSIGNMENTS[name], "test", "judgement"):
        carried[cell.part] = carried.get(cell.part, 0) + cell.marks
    text = "\n".join(cell.source for cell in with_role(ASSIGNMENTS[name], "text"))
    assert stated_marks(text) == list(carried.values())
    weeks = re.search(
        rf"Set in week (\d+), due in week (\d+)\. {sum(carried.values())} marks", text
    )
    guide = (COURSE.parent / "reference/teaching.md").read_text(encoding="utf-8")
    assert re.search(rf"^\| {name[-1]}\. .* \| {weeks[1]} \| {weeks[2]} \|$", guide, re.MULTILINE)
    (judgement,) = with_role(ASSIGNMENTS[name], "judgement")
    assert scheme_marks(judgement) == judgement.marks


def test_the_exam_and_its_scheme_agree_on_the_marks():
    text = "\n".join(cell.source for cell in with_role(EXAM, "text"))
    assert stated_marks(text) == [scheme_marks(cell) for cell in with_role(EXAM, "scheme")[1:]]
    assert f"Two hours. {sum(stated_marks(text))} marks." in text


def test_the_exams_answers_pass_their_own_checks_for_a_whole_class():
    for student in CLASS:
        names_for(EXAM, student, ("numbers", "helpers", "given", "claims"))
    papers = {article(student, "paper").replace(student, "") for student in CLASS[:20]}
    assert len(papers) == 20
    assert not any("{{" in paper or 'class="scheme"' in paper for paper in papers)


@pytest.mark.parametrize(
    ("text", "said"), [("\n", "1 to 1000"), ("a1\nA1\n", "A1 more than once"), ("1,Ann", "1,Ann")]
)
def test_a_bad_class_list_is_refused(tmp_path, text, said):
    (tmp_path / "class.txt").write_text(text)
    with pytest.raises(ValueError, match=said):
        class_list(tmp_path / "class.txt")
