"""A report as HTML. It takes its colours from the page, so that it suits light and dark."""

from html import escape

from sksubmod._report.sections import Section

_RULE = "1px solid rgba(128,128,128,.35)"


def as_page(sections: list[Section]) -> str:
    """Styles are inline, since notebooks drop style sheets from output that is not trusted."""
    style = "font:13px/1.45 system-ui,sans-serif;max-width:48em;color:inherit"
    # The classes keep MathJax from reading "$5-$10" as a formula.
    classes = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}" style="{style}">{"".join(map(_section, sections))}</div>'


def _section(section: Section) -> str:
    parts = [f"<b>{escape(section.title)}</b>"] * bool(section.title)
    if section.table:
        head, *body = section.table
        rows = [_row([section.title, *head[1:]], "th", section.n_left)]
        rows += [_row(row, "td", section.n_left) for row in body]
        style = "border-collapse:collapse;width:100%;margin:0;font:inherit;color:inherit"
        parts = [f'<table style="{style}">{"".join(rows)}</table>']
    parts += [f'<div style="margin:.2em 0">{escape(line)}</div>' for line in section.lines]
    style = "margin:.8em 0"
    if section.title == "Verdict":
        colour = "224,128,0" if section.warns else "128,128,128"
        style += (
            f";padding:.4em .8em;border-left:4px solid rgb({colour});background:rgba({colour},.12)"
        )
    return f'<div style="{style}">{"".join(parts)}</div>'


def _row(cells: list[str], tag: str, n_left: int) -> str:
    style = f"padding:.1em .5em .1em 0;border-bottom:{_RULE};text-align:"
    parts = (
        f'<{tag} style="{style}{"left" if at < n_left else "right"}">{escape(cell)}</{tag}>'
        for at, cell in enumerate(cells)
    )
    return f'<tr style="background:none">{"".join(parts)}</tr>'
