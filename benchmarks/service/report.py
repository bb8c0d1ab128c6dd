"""Markdown tables, on the terminal and on the page."""

import re
from dataclasses import dataclass
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/service-benchmarks.md"


@dataclass(frozen=True)
class Table:
    heading: str
    columns: list[str]
    rows: list[list[object]]

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def publish(table: Table, write: bool) -> None:
    """With `write`, the table also replaces the first one under its heading on the page."""
    print(f"## {table.heading}\n\n{table.markdown()}", flush=True)
    if write:
        place = rf"^(## {re.escape(table.heading)}\n(?:(?![|#]).*\n)*)(?:\|.*\n)+"
        page, found = re.subn(place, lambda old: old[1] + table.markdown(), PAGE.read_text(), flags=re.MULTILINE)
        if not found:
            raise SystemExit(f"{PAGE} has no table under the heading {table.heading!r}.")
        PAGE.write_text(page)


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.2f}" if seconds < 0.01 else f"{1000 * seconds:.1f}"
