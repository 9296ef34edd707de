"""Draw a report, as text for a terminal or as HTML for a notebook or a browser.

A report says what it has to say as a list of `Section`. Nothing here knows what they mean.
"""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

_TEXT_WIDTH = 88
_MIN_TEXT_COLUMN = 14
_MAX_PAGE_COLUMN = 36  # characters; longer cells wrap
_MAX_PAGE_ROWS = 1000  # of one table; many more would make a notebook slow to open

_FRACTIONS = {
    1 / 10: "a tenth",
    1 / 8: "an eighth",
    1 / 6: "a sixth",
    1 / 5: "a fifth",
    1 / 4: "a quarter",
    1 / 3: "a third",
    2 / 5: "two fifths",
    1 / 2: "half",
    3 / 5: "three fifths",
    2 / 3: "two thirds",
    3 / 4: "three quarters",
    5 / 6: "five sixths",
}

# Styles are inline, since notebooks drop the style sheets of output that is not trusted. Colours
# are inherited or translucent, so that they suit a light page and a dark one.
_REPORT_STYLE = "font:13px/1.45 system-ui,sans-serif;max-width:60em;color:inherit"
_HEADLINE_STYLE = "font-size:1.25em;font-weight:600;margin:.6em 0 .2em"
_TABLE_STYLE = (
    "border-collapse:collapse;table-layout:fixed;width:100%;margin:0;font:inherit;color:inherit"
)
_CELL_STYLE = (
    "padding:.1em .5em .1em 0;border-bottom:1px solid rgba(128,128,128,.35);vertical-align:top"
)
_WORDS_STYLE = "text-align:left;overflow-wrap:anywhere"
_FIGURE_STYLE = "text-align:right;white-space:nowrap"
_BOX_STYLE = "padding:.4em .8em;border-left:4px solid rgb({0});background:rgba({0},.12)"
_ORANGE = "224,128,0"
_GREY = "128,128,128"


@dataclass(frozen=True)
class Section:
    """A title, an optional table, and some sentences under it."""

    title: str = ""
    head: Sequence[str] = ()  # the title stands above the first column, and these above the rest
    rows: Sequence[Sequence[str]] = ()
    lines: Sequence[str] = ()
    n_left: int = 1  # how many columns hold words, and so are aligned to the left
    n_open: int = 8  # a page folds the rows after these
    n_printed: int = 8  # text leaves out the rows after these
    n_rows: int = 0  # the length of the whole list, if `rows` holds only its start
    rows_per_item: int = 1  # what is not shown is counted in items
    faults: Sequence[str] | None = None  # only a verdict has these, and it is drawn in a box


class Drawable(ABC):
    """A report, which prints as text and shows in a notebook as a page."""

    headline: str

    @abstractmethod
    def _sections(self) -> list[Section]:
        """Return what follows the headline, in the order of reading."""

    def _filled_sections(self) -> list[Section]:
        return [each for each in self._sections() if each.rows or each.lines or each.faults]

    def __repr__(self) -> str:
        blocks = [textwrap.wrap(self.headline, _TEXT_WIDTH)]
        blocks += [_section_as_text(section) for section in self._filled_sections()]
        return "\n\n".join("\n".join(lines) for lines in blocks)

    def _repr_html_(self) -> str:
        parts = [f'<div style="{_HEADLINE_STYLE}">{escape(self.headline)}</div>']
        parts += [_section_as_html(section) for section in self._filled_sections()]

        # These classes keep MathJax from reading "$5-$10" as a formula.
        classes = "tex2jax_ignore mathjax_ignore"
        return f'<div class="{classes}" style="{_REPORT_STYLE}">{"".join(parts)}</div>'


def standalone_page(report: Drawable) -> str:
    """Return a whole HTML file, which loads nothing and follows the reader's light or dark mode."""
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n'
        '<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width,initial-scale=1">\n'
        '<meta name="color-scheme" content="light dark">\n'
        '<link rel="icon" href="data:,">\n'
        "<title>sksubmod report</title>\n</head>\n"
        '<body style="margin:1.5em auto;padding:0 1em;max-width:48em">\n'
        f"{report._repr_html_()}\n</body>\n</html>\n"
    )


def listed(items: Sequence[Any]) -> Sequence[Any]:
    """Return the start of a long list: as much as any drawing of it shows."""
    return items[:_MAX_PAGE_ROWS]


# Text


def _section_as_text(section: Section) -> list[str]:
    lines = []
    if section.rows:
        lines += _table_as_text(section)
    elif section.title:
        lines.append(section.title)

    for fault in section.faults or ():
        lines += textwrap.wrap(fault, _TEXT_WIDTH, initial_indent="- ", subsequent_indent="  ")

    indent = "  " if section.title else ""
    for line in section.lines:
        lines += textwrap.wrap(line, _TEXT_WIDTH, initial_indent=indent, subsequent_indent=indent)
    return lines


def _table_as_text(section: Section) -> list[str]:
    printed = section.rows[: section.n_printed]
    rows = [[section.title, *section.head]]
    rows += [[f"  {row[0]}", *row[1:]] for row in printed]
    widths = _fitted_widths(_column_widths(rows), section.n_left)

    lines = []
    for row in rows:
        padded = []
        for position, (text, width) in enumerate(zip(row, widths, strict=True)):
            if position < section.n_left:
                padded.append(clipped(text, width).ljust(width))
            else:
                padded.append(text.rjust(width))
        lines.append("  ".join(padded).rstrip())

    n_hidden = (max(section.n_rows, len(section.rows)) - len(printed)) // section.rows_per_item
    if n_hidden:
        lines.append(f"  And {n_hidden:,} more.")
    return lines


def _fitted_widths(widths: list[int], n_left: int) -> list[int]:
    """Narrow the widest columns of words until a line fits, or they would be too short to read."""
    widths = list(widths)
    while sum(widths) + 2 * (len(widths) - 1) > _TEXT_WIDTH:
        widest = int(np.argmax(widths[:n_left]))
        if widths[widest] <= _MIN_TEXT_COLUMN:
            break
        widths[widest] -= 1
    return widths


def _column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


# HTML


def _section_as_html(section: Section) -> str:
    parts = []
    if section.rows:
        parts.append(_folding_table(section))
    elif section.title:
        parts.append(f"<b>{escape(section.title)}</b>")
    parts += [_paragraph(line) for line in [*(section.faults or ()), *section.lines]]

    style = "margin:.8em 0"
    if section.faults is not None:
        colour = _ORANGE if section.faults else _GREY
        style += ";" + _BOX_STYLE.format(colour)
    return f'<div style="{style}">{"".join(parts)}</div>'


def _paragraph(text: str) -> str:
    return f'<div style="margin:.2em 0">{escape(text)}</div>'


def _folding_table(section: Section) -> str:
    """Return the first rows as a table, and the rest as another that unfolds without a script."""
    head = [section.title, *section.head]
    rows = listed(section.rows)

    # Both tables get the same widths, so that their columns line up.
    widths = np.minimum(_column_widths([head, *rows]), _MAX_PAGE_COLUMN) + 3
    percents = 100 * widths / widths.sum()
    columns = "".join(f'<col style="width:{percent:.1f}%">' for percent in percents)

    # On a narrow screen the table scrolls sideways, since squeezing it would break its numbers.
    style = f"{_TABLE_STYLE};min-width:{min(0.55 * widths.sum(), 50):.0f}em"
    start = f'<table style="{style}"><colgroup>{columns}</colgroup>'

    body = [_row_as_html(row, "td", section.n_left) for row in rows]
    opened = _row_as_html(head, "th", section.n_left) + "".join(body[: section.n_open])
    html = f"{start}{opened}</table>"

    folded = body[section.n_open :]
    if folded:
        n_folded = len(folded) // section.rows_per_item
        summary = f'<summary style="cursor:pointer">{n_folded:,} more</summary>'
        n_unlisted = (max(section.n_rows, len(section.rows)) - len(rows)) // section.rows_per_item
        end = _paragraph(f"And {n_unlisted:,} more.") if n_unlisted else ""
        html += f"<details>{summary}{start}{''.join(folded)}</table>{end}</details>"
    return f'<div style="overflow-x:auto">{html}</div>'


def _row_as_html(texts: Sequence[str], tag: str, n_left: int) -> str:
    parts = []
    for position, text in enumerate(texts):
        style = _WORDS_STYLE if position < n_left else _FIGURE_STYLE
        parts.append(f'<{tag} style="{_CELL_STYLE};{style}">{escape(text)}</{tag}>')
    return f'<tr style="background:none">{"".join(parts)}</tr>'


# Numbers and labels in words


def number(value: float) -> str:
    """Return three digits, or all those before the point. NaN gives an empty string."""
    if np.isnan(value):
        return ""
    if 1e4 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    if 999.5 <= abs(value) < 1e4:  # no comma, as it may be a year
        return f"{value:.0f}"
    return f"{value:.3g}"


def two_places(value: float) -> str:
    """Return two decimals. NaN gives an empty string."""
    return "" if np.isnan(value) else f"{value:.2f}"


def percent(share: float) -> str:
    """Return a whole percentage, which is 0% or 100% only if that is exact."""
    if 1e-12 < share < 0.005:
        return "<1%"
    if 0.995 <= share < 1 - 1e-12:
        return ">99%"
    return f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "2,000 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def times_as(ratio: float, adjective: str) -> str:
    """Return a ratio in words, such as "a third as much" or "2.5 times as far"."""
    if ratio >= 9.95:
        return f"{ratio:,.0f} times as {adjective}"
    if ratio > 1.1:
        return f"{ratio:.1f} times as {adjective}"
    if ratio >= 0.9:
        return f"about as {adjective}"
    if ratio < 0.09:
        return f"less than a tenth as {adjective}"
    nearest = min(_FRACTIONS, key=lambda fraction: abs(np.log(fraction / ratio)))
    return f"{_FRACTIONS[nearest]} as {adjective}"


def clipped(label: Any, width: int) -> str:
    """Return a user's label on one short line, with nothing that a terminal would obey."""
    text = "(missing)" if label is None else str(label)
    if isinstance(label, tuple):  # the two columns of a place
        text = ", ".join(map(str, label))
    if isinstance(label, frozenset):  # a list of tags
        text = ", ".join(sorted(map(str, label)))
    if isinstance(label, float) and label.is_integer():
        text = text.removesuffix(".0")

    text = "".join(each if each.isprintable() else " " for each in text[: width + 1])
    if len(text) > width:
        return text[: width - 2] + ".."
    return text
