"""Fill the manual's tables of figures with the rows that `make verify` and `make bench` have left.

Such a table follows a line `<!-- rows: NAME -->`. A row is known by its first cell, so a run of one
area renews only its own rows, and a cell that is None stays as it is.
"""

import json
import re
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
RECORDS = (ROOT / "results" / "rows.jsonl", ROOT / "benchmarks" / "out" / "rows.jsonl")
TABLE = re.compile(r"(<!-- rows: ([\w-]+) -->\n\n\|.*\n\|[-|]+\n)((?:\|.*\n)*)")

Record = list[str | None]  # the table's name, and then the cells


def filled(page: str, records: list[Record]) -> str:
    def table(found: re.Match) -> str:
        head, name, body = found.groups()
        width = head.splitlines()[-1].count("|") - 1
        rows = {cells[0]: cells for cells in map(_cells, body.splitlines())}
        for _, key, *cells in (record for record in records if record[0] == name):
            earlier = rows.get(key, [key] + [""] * (width - 1))
            pairs = zip(earlier, [key, *cells], strict=True)
            rows[key] = [old if new is None else new for old, new in pairs]
        return head + "".join(f"| {' | '.join(cells)} |\n" for cells in rows.values())

    return TABLE.sub(table, page)


def unmeasured(page: str, records: list[Record]) -> Iterable[str]:
    """Yield the rows of a page that no record has renewed."""
    known = {(name, key) for name, key, *_ in records}
    for _, name, body in TABLE.findall(page):
        keys = (_cells(line)[0] for line in body.splitlines())
        yield from (f"{name}: {key}" for key in keys if (name, key) not in known)


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip("|").split("|")]


def main() -> None:
    texts = [path.read_text(encoding="utf-8") for path in RECORDS if path.exists()]
    records = [json.loads(line) for text in texts for line in text.splitlines()]
    kept = []
    for path in sorted((ROOT / "docs").glob("*.md")):
        page = path.read_text(encoding="utf-8")
        path.write_text(filled(page, records), encoding="utf-8")
        kept += unmeasured(page, records)
    if kept and records:
        print("These rows were not measured again:", *kept, sep="\n  ")


if __name__ == "__main__":
    main()
