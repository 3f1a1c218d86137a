"""Usage: make marks FROM=FOLDER [CELL_SECONDS=120]. The results go beside it, in FOLDER-marks."""

import sys
from pathlib import Path

from workers import workers

from coursework.marking.table import write_marks


def main(source: str, seconds: str) -> None:
    if not seconds.isdecimal() or not 1 <= int(seconds) <= 3600:
        raise ValueError(f"CELL_SECONDS must be a whole number from 1 to 3600, got {seconds!r}")
    folder = Path(source).expanduser().resolve()
    results = folder.with_name(f"{folder.name}-marks")
    rows = write_marks(folder, results, int(seconds), workers())
    unmarked = sum(not row["automatic"] for row in rows)
    print(f"Wrote {results / 'marks.csv'}")
    if waiting := sum(not row["total"] for row in rows) - unmarked:
        print(
            f"To mark by hand: {waiting}. Read by-hand.html there, fill in by-hand.csv, and rerun."
        )
    if unmarked:
        sys.exit(f"NOT MARKED: {unmarked} of {len(rows)} files. The table's notes say why.")


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[1]:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError) as problem:
        sys.exit(str(problem))
