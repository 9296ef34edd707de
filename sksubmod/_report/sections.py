"""What a report says, in the order of reading. Long lists are cut, so that it fits one screen."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from sksubmod._report.words import clipped, farthest_label, number

_MAX_COLUMNS, _MAX_GROUPS = 8, 4
_MEASURES = {
    "mean_distance": "mean distance to a pick (less is better)",
    "distance_95": "the same, 95th percentile (less)",
    "least_distance": "least distance between picks (more)",
    "kinds": "kinds that appear (more)",
    "spread": "spread of numbers (1 is the whole's)",
    "fullness": "entries per row that are not 0",
    "share_error": "error in shares (less)",
    "mean_error": "error in means (less)",
}
_STOPS = {
    "n_select": "as many as were asked for",
    "limits": "as many as the limits allow",
    "no_gain": "after which no row added value",
    "exhausted": "after which no candidate was left",
}
_SHORTCUTS = {
    None: "The search was exact",
    "shortlist": "The search took a shortcut, a shortlist",
    "neighbors": "The search took a shortcut, a graph of near rows",
    "reference_sample": "The search took a shortcut, a sample of the rows",
}


class Section(NamedTuple):
    """A title, a table whose first row is its head, and sentences."""

    title: str
    table: list[list[str]]
    lines: list[str]
    n_left: int = 1  # columns of the table that hold words
    warns: bool = False


def sections_of(report: Any) -> list[Section]:
    """The parts that have something to say."""
    verdict = report.verdict or ["Random rows are not clearly better in any way measured here."]
    sections = [
        Section("", [], [_fit(report.fit)]),
        Section(
            "Verdict",
            [],
            (verdict if report.fit["judged"] else []) + report.notes,
            warns=bool(report.verdict),
        ),
        _measures(report),
        _columns(report.columns),
        _limits(report.limits),
    ]
    return [section for section in sections if section.lines or len(section.table) > 1]


def _fit(fit: dict[str, Any]) -> str:
    share = fit["proven_share"]
    proof = (
        f", and provably has at least {int(100 * share + 1e-9)}% of the best value" if share else ""
    )
    return (
        f"{fit['picks']:,} picks of {fit['rows']:,} rows, {_STOPS[fit['stop_reason']]}. "
        f"{_SHORTCUTS[fit['approximation']]}{proof}"
        f"{' on average' * bool(share and fit['in_expectation'])}."
    )


def _measures(report: Any) -> Section:
    table = [["", *(clipped(name, 12) for name in report.measures["mean_distance"])]]
    for key, title in _MEASURES.items():
        if not np.isnan(report.measures.get(key, {"picks": np.nan})["picks"]):
            table.append([title, *map(number, report.measures[key].values())])
    lines = [f"Worst served: rows {', '.join(map(str, report.worst_served))}."]
    if not report.columns:
        lines.append("A distance here is minus a similarity.")
    return Section("Nearness and variety", table, lines)


def _columns(columns: dict[Hashable, dict[Hashable, Any]]) -> Section:
    compared = {name: entry for name, entry in columns.items() if "whole" in entry}
    table = [["", "read as", "picks", "whole", "off by", "random", "variety"]]
    for name, entry in list(compared.items())[:_MAX_COLUMNS]:
        title, (own, whole) = clipped(name, 24), (entry["picks"], entry["whole"])
        if isinstance(whole, dict):
            label = farthest_label(own, whole)
            title = clipped(f"{clipped(name, 14)}: {clipped(label, 24)}", 24)
            centres = [f"{shares.get(label, 0):.0%}" for shares in (own, whole)]
            variety = f"{entry['kinds']:.0f}/{entry['all_kinds']}"
        else:
            centres = [_centre(value, entry["read_as"]) for value in (own, whole)]
            variety = _two_places(entry["spread"])
        off = [_two_places(entry[key]) for key in ("difference", "random")]
        table.append([title, entry["read_as"], *centres, *off, variety])
    lines = [f"And {len(compared) - _MAX_COLUMNS:,} more."] * (len(compared) > _MAX_COLUMNS)
    if out := [
        clipped(name, 20) for name, each in columns.items() if each["read_as"] == "left out"
    ]:
        more = f" and {len(out) - 3:,} more" * (len(out) > 3)
        lines = [" ".join([*lines, f"Left out: {', '.join(out[:3])}{more}."])]
    return Section("Columns, worst first", table, lines, 2)


def _two_places(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.2f}"


def _centre(mean: float, form: str) -> str:
    if form == "date" and not np.isnan(mean):
        return str(np.datetime64(int(mean), "s").astype("M8[D]"))
    return number(mean)


def _limits(limits: dict[str, dict[str, Any]]) -> Section:
    """Those at a limit come first."""

    def rank(name: str) -> tuple[bool, int]:
        count, least, most = limits[name].values()
        return count not in (least or None, most), -count

    table = [["", "picks", "least", "most"]]
    for name in sorted(limits, key=rank)[:_MAX_GROUPS]:
        count, least, most = limits[name].values()
        table.append(
            [clipped(name, 40), str(count), str(least or ""), "" if most is None else str(most)]
        )
    more = [f"And {len(limits) - _MAX_GROUPS:,} more."] * (len(limits) > _MAX_GROUPS)
    return Section("Limits", table, more)
