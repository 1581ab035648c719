"""Writing measured figures into the manual's validation pages."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "docs" / "validation"


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def replace_blocks(page: str, blocks: dict[str, str]) -> None:
    """Put each block's text between its two marker comments."""
    text = (FOLDER / page).read_text(encoding="utf-8")
    for name, block in blocks.items():
        before, _, after = re.split(rf"<!-- /?{name} -->", text)
        text = f"{before}<!-- {name} -->\n\n{block}\n\n<!-- /{name} -->{after}"
    (FOLDER / page).write_text(text, encoding="utf-8")
