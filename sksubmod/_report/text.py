"""A report as text."""

import textwrap

from sksubmod._report.sections import Section

_WIDTH = 88


def as_text(sections: list[Section]) -> str:
    """A table takes its section's title into its head."""
    return "\n\n".join("\n".join(_lines(section)) for section in sections)


def _lines(section: Section) -> list[str]:
    lines = [section.title] * bool(section.title)
    if section.table:
        head, *body = section.table
        rows = [[section.title, *head[1:]], *([f"  {row[0]}", *row[1:]] for row in body)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if at < section.n_left else cell.rjust(width)
                for at, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        ]
    first = "- " if section.warns else "  " * bool(section.title)
    for sentence in section.lines:
        lines += textwrap.wrap(
            sentence, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first)
        )
    return lines
