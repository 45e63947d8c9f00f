"""A report as plain data, and its two forms: text for the screen, and one HTML file that needs no network."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files

from .maps import Map
from .screen import aligned, wrapped

SCREEN_ROWS, SCREEN_COLUMNS, PAGE_CELLS = 40, 9, 40_000


@dataclass(frozen=True)
class Table:
    """The first of ``rows`` is the header. ``marked`` holds the (row, column) of cells to draw the eye to."""

    caption: str
    rows: Sequence[Sequence[str]]
    marked: frozenset[tuple[int, int]] = frozenset()

    def text(self) -> str:
        rows = [row[:SCREEN_COLUMNS] for row in self.rows[: SCREEN_ROWS + 1]]
        cut = len(rows) < len(self.rows) or len(rows[0]) < len(self.rows[0])
        return f"{self.caption}{' (in part)' * cut}\n{aligned(rows)}"

    def html(self) -> str:
        head, *body = self.rows[: max(PAGE_CELLS // len(self.rows[0]), 2)]
        lines = [
            "".join(f"<td{' class=marked' * ((i, j) in self.marked)}>{escape(cell)}</td>" for j, cell in enumerate(row))
            for i, row in enumerate(body, 1)
        ]
        part = f" (the first {len(body):,} rows)" * (len(body) + 1 < len(self.rows))
        return (
            f"<div class=scroll><table><caption>{escape(self.caption)}{part}</caption>"
            f"<thead><tr>{''.join(f'<th>{escape(cell)}</th>' for cell in head)}</tr></thead>"
            f"<tbody>{''.join(f'<tr>{line}</tr>' for line in lines)}</tbody></table></div>"
        )


@dataclass(frozen=True)
class Picture:
    caption: str
    png: bytes

    def html(self) -> str:
        source, caption = base64.b64encode(self.png).decode(), escape(self.caption)
        image = f'<img alt="{caption}" src="data:image/png;base64,{source}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


@dataclass(frozen=True)
class Listing:
    content: str

    def html(self) -> str:
        return f"<pre>{escape(self.content)}</pre>"


Block = str | Table | Picture | Listing | Map


@dataclass
class Page:
    """``headline`` is the verdict, or what stands in its place. ``sections`` maps titles to their blocks."""

    subject: str
    headline: str
    summary: list[str]
    sections: dict[str, list[Block]] = field(default_factory=dict)

    def text(self, with_verdict: bool = True) -> str:
        """The tables and paragraphs, and the verdict last, where a terminal leaves it in view."""
        blocks = [own for blocks in self.sections.values() for own in blocks if isinstance(own, str | Table)]
        parts = [own.text() if isinstance(own, Table) else wrapped(own) for own in blocks]
        verdict = [f"Verdict: {self.headline}"] if with_verdict else []
        return "\n\n".join([*parts, "\n".join([*verdict, *map(wrapped, self.summary)])])

    def html(self) -> str:
        body = "\n".join(
            f"<h2>{escape(title)}</h2>\n" + "\n".join(map(_html, blocks))
            for title, blocks in self.sections.items()
            if blocks
        )
        style, script = (files(__package__).joinpath(name).read_text("utf-8") for name in ("style.css", "viewer.js"))
        policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
        return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(self.headline)}: {escape(self.subject)}</title>
<style>{style}</style>
<header class="{escape(self.headline)}">
<h1>{escape(self.headline)}</h1>
<p class=subject>{escape(self.subject)}</p>
{"".join(map(_html, self.summary))}
</header>
{body}
<script>{script}</script>
</html>
"""


def _html(block: Block) -> str:
    return f"<p>{escape(block)}</p>".replace(" %", "&nbsp;%") if isinstance(block, str) else block.html()
