"""Each student's own numbers. The assignments carry a copy of this file, so it stands alone."""

import hashlib
import re
from types import SimpleNamespace

STUDENT = ""  # set by the student, or by whatever runs an assignment for one


def student_number(text: str) -> str:
    """Capitals and surrounding spaces make no difference. Leading zeros do."""
    if not isinstance(text, str) or not re.fullmatch(r"[A-Za-z0-9]{1,20}", text.strip()):
        raise ValueError(
            f'A student number is 1 to 20 letters and digits, as in "20260417"; got {text!r}'
        )
    return text.strip().upper()


def draw(student: str, question: str, **ranges: tuple[float, float, float]) -> SimpleNamespace:
    """Print and return a number from each range (lowest, highest, step), alike on any machine."""
    numbers = {}
    for name, (lowest, highest, step) in ranges.items():
        digest = hashlib.sha256(f"{student_number(student)}/{question}/{name}".encode()).digest()
        steps = int.from_bytes(digest, "big") % (round((highest - lowest) / step) + 1)
        numbers[name] = round(lowest + steps * step, 10)
        print(f"{name} = {numbers[name]}")
    return SimpleNamespace(**numbers)
