"""The report of some picked rows: plain data, and the sections in which it is drawn."""

import reprlib
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sksubmod._report.columns import mean_in_words, other_columns
from sksubmod._report.comparison import FOR_HEADLINE, FOR_REPORT, Comparison, Scores
from sksubmod._report.drawing import (
    Drawable,
    Section,
    clipped,
    counted,
    listed,
    number,
    percent,
    two_places,
)
from sksubmod._report.likeness import (
    OFF_BY,
    centres_of,
    deviations_of,
    farthest_label,
    gaps_of,
    mean_of,
)
from sksubmod._report.selection import Search, Selection, bounds_of, group_name
from sksubmod._report.verdict import fault_in_words, headline_of, losses_of, shortfall_in_words
from sksubmod._utils.types import Indices

_N_WORST_SERVED = 5
_MAX_HEADLINE_PICKS = 3000
_MAX_PRINTED_COLUMNS = 12
_MAX_PRINTED_QUOTAS = 60
_MAX_ROWS_PER_MEASURED = 100  # the picks' distances are exact if that takes no more times as long

# The keys of `measures` and `columns`, which `others` must not take as names.
_RESERVED = {"picks", "random", "whole", "read_as", "difference", "random_low", "random_high"}
_RESERVED |= {"spread", "random_spread", "kinds", "random_kinds", "all_kinds"}
_RESERVED |= {"gaps", "picks_gaps", "deviation"}

# Where "read_as" has a word of its own, the table shows the one that `column_kinds` takes.
_KIND_TITLES = {"category": "label", "seconds": "time"}

_MEASURE_TITLES = {
    "mean_distance": "mean distance to a pick (less is better)",
    "distance_95": "the same, 95th percentile (less)",
    "spacing": "mean distance to the next pick (more)",
    "least_distance": "least distance between picks (more)",
    "mean_km": "mean km to a pick (less)",
    "least_km": "least km between picks (more)",
    "kinds": "kinds that appear (more)",
    "spread": "spread of numbers (1 is the whole's)",
    "fullness": "entries per row that are not 0",
    "length": "characters of text per row",
    "share_error": "error in shares (less)",
    "mean_error": "error in means (less)",
}
_STOP_REASONS = {
    "n_select": "as many as were asked for",
    "limits": "as many as the limits allow",
    "no_gain": "after which no row added value",
    "exhausted": "after which no candidate was left",
}


@dataclass(frozen=True, repr=False, eq=False)
class Report(Drawable):
    """Picked rows beside random ones. See :meth:`sksubmod.SubmodularSelector.report`."""

    headline: str = field()
    fit: dict[str, Any]
    measures: dict[str, dict[Hashable, float]]
    worst_served: Indices
    columns: dict[Hashable, dict[Hashable, Any]]
    limits: dict[str, dict[str, Any]]
    verdict: list[str]
    notes: list[str]

    def _sections(self) -> list[Section]:
        remarks = list(self.notes)
        if self.fit["judged"] and not self.verdict:
            remarks.insert(0, _no_fault_in_words(self.fit["aim"]))

        return [
            Section(lines=[_fit_in_words(self.fit)]),
            Section("Verdict", lines=remarks, faults=self.verdict),
            _measures_section(self),
            _columns_section(self.columns),
            _limits_section(self.limits),
        ]


def selection_headline(selection: Selection) -> str:
    """Return the report's first line from a small sample or, if even that is slow, a pointer."""
    n_picks = len(selection.indices)
    if not n_picks:
        return "No row was picked."

    # Many picks need a larger sample, and their distances take long however small it is.
    is_slow = selection.aim != "likeness" or selection.table.n > 3 * FOR_HEADLINE.max_rows
    if n_picks > _MAX_HEADLINE_PICKS and is_slow:
        return f"report() shows what these {n_picks:,} rows gain over random ones."

    comparison = Comparison(selection, FOR_HEADLINE)
    picks = Scores(comparison, [comparison.picks])
    return headline_of(comparison, picks, Scores(comparison, comparison.random))


def selection_report(selection: Selection, others: Any = None) -> Report:
    """Return the report of a selection. `others` has the row numbers of more subsets, by name."""
    _check_size(selection)
    comparison = Comparison(selection, FOR_REPORT, _read_others(others, selection.table.n))

    picks = Scores(comparison, [comparison.picks])
    random = Scores(comparison, comparison.random)
    scores: dict[Hashable, Scores] = {"picks": picks, "random": random}
    for name, subset in comparison.others.items():
        scores[name] = Scores(comparison, [subset])

    verdict, excuse = _judge(comparison, picks, random)
    measures, worst_served = _measures(comparison, scores)
    return Report(
        headline=headline_of(comparison, picks, random),
        fit=_facts(selection) | {"judged": excuse is None},
        measures=measures,
        worst_served=worst_served,
        columns=_columns(comparison, scores),
        limits={} if selection.search is None else _limits(selection.search),
        verdict=verdict,
        notes=_notes(comparison, excuse),
    )


# The data


def _check_size(selection: Selection) -> None:
    n_picks = len(selection.indices)
    if not n_picks:
        raise ValueError("No row was picked, so there is nothing to report on.")

    n_rows = int(selection.pool().sum())
    if n_rows < n_picks:
        raise ValueError(
            f"X has {n_rows:,} rows, too few to set {n_picks:,} random ones beside the picks. Pass "
            "the fitted data, or a larger sample of it."
        )


def _read_others(others: Any, n: int) -> dict[Hashable, Indices]:
    """Return the row numbers of each of `others`, which may be given as masks."""
    if others is None:
        return {}
    if not isinstance(others, Mapping):
        raise TypeError(
            f"others must be a dict such as {{'k-means': rows}}, got {reprlib.repr(others)}."
        )

    subsets = {}
    for name, given in others.items():
        if name in _RESERVED:
            raise ValueError(f"The report uses the name {name!r} itself. Give others another one.")

        rows = np.asarray(given)
        if rows.dtype == bool and rows.shape == (n,):
            rows = np.flatnonzero(rows)

        are_integers = rows.ndim == 1 and len(rows) > 0 and rows.dtype.kind in "iu"
        if not are_integers or rows.min() < 0 or rows.max() >= n:
            raise ValueError(
                f"others[{name!r}] must hold one or more row numbers from 0 to {n - 1:,}, or be a "
                f"boolean mask of {n:,} rows. Got {reprlib.repr(given)}."
            )
        subsets[name] = rows.astype(np.intp)
    return subsets


def _facts(selection: Selection) -> dict[str, Any]:
    facts = {} if selection.search is None else dict(selection.search.facts)
    facts["aim"] = selection.aim

    # The selector may have been fitted on units, or on this table stacked with others.
    if selection.picks is None:
        facts["picks"] = len(selection.indices)
        facts["rows"] = int(selection.pool().sum())
    if selection.units is not None:
        facts["picked_units"] = len(np.unique(selection.units[selection.indices]))
        facts["units"] = len(np.unique(selection.units[selection.pool()]))
    return facts


def _judge(comparison: Comparison, picks: Scores, random: Scores) -> tuple[list[str], str | None]:
    """Return the faults and, if losses cannot be held against the picks, the reason why."""
    selection = comparison.selection
    search = selection.search
    if search is None:
        return [], "A lottery is not judged: to draw again until it looks good would bias it."

    shortfall = shortfall_in_words(search)
    faults = [] if shortfall is None else [shortfall]

    losses = losses_of(comparison, picks, random)
    if losses and selection.unmatched():
        return faults, _excuse(selection)

    faults += [fault_in_words(comparison, search, picks, random, measure) for measure in losses]
    return faults, None


def _excuse(selection: Selection) -> str:
    causes = selection.unmatched()
    excuse = (
        f"Random rows do better on some measures. That may follow from your "
        f"{' and '.join(causes)}, which they ignore, so it is not judged."
    )

    # Only the selector's own `report` takes keywords, and they help only if they cover every cause.
    keywords = {
        "limits": selection.missing_labels() if selection.holds_picks else [],
        "sample_weight": ["sample_weight"],
        "candidates": ["candidates"],
        "preselected rows": ["preselected"],
    }
    if selection.picks is not None and all(keywords.get(cause) for cause in causes):
        wanted = [keyword for cause in causes for keyword in keywords[cause]]
        excuse += f" Pass {' and '.join(wanted)} to report to have it judged."
    return excuse


def _notes(comparison: Comparison, excuse: str | None) -> list[str]:
    """Return what a reader must know about how the figures were found."""
    selection = comparison.selection
    notes = [] if excuse is None else [excuse]

    if selection.target is not None:
        notes.append(
            f"The whole is the target, of {counted(selection.target.n, 'row')}. The worst served "
            "rows are numbered as in that."
        )
    elif selection.sample_weight is not None:
        notes.append("The whole is the weighted table.")
    if comparison.n_fixed:
        had = counted(comparison.n_fixed, "row")
        notes.append(f"Each subset is measured together with the {had} that you had.")

    if comparison.is_sampled:
        notes.append(f"The whole is measured on a sample of {len(comparison.whole):,} rows.")
    if len(comparison.measured) < len(comparison.whole):
        whose = "Random subsets' distances" if _measures_all_rows(comparison) else "Distances"
        notes.append(f"{whose} are measured on a sample of {len(comparison.measured):,} rows.")
    if len(comparison.picks) > FOR_REPORT.max_spaced:
        notes.append(f"Distances between picks are those in a sample of {FOR_REPORT.max_spaced:,}.")
    return notes


def _measures_all_rows(comparison: Comparison) -> bool:
    return len(comparison.whole) <= _MAX_ROWS_PER_MEASURED * len(comparison.measured)


def _measures(
    comparison: Comparison, scores: dict[Hashable, Scores]
) -> tuple[dict[str, dict[Hashable, float]], Indices]:
    """Return each measure for each kind of subset, and the rows farthest from a pick."""
    measures = {
        measure: {name: each.mean(measure) for name, each in scores.items()}
        for measure in _MEASURE_TITLES
        if measure in scores["picks"].measures
    }

    # There are few named subsets, so their distances can be measured for more rows.
    measured = comparison.measured
    if _measures_all_rows(comparison):
        measured = np.arange(len(comparison.whole))

    named = {"picks": comparison.picks, **comparison.others}
    distances = {name: comparison.distances(subset, measured) for name, subset in named.items()}
    for name, own in distances.items():
        for measure, values in comparison.sum_up(own[None], measured).items():
            measures[measure][name] = float(values[0])

    farthest = np.argsort(-distances["picks"], kind="stable")[:_N_WORST_SERVED]
    return measures, comparison.row_numbers(comparison.whole[measured[farthest]])


def _columns(
    comparison: Comparison, scores: dict[Hashable, Scores]
) -> dict[Hashable, dict[Hashable, Any]]:
    """Return an entry for each column: the worst first, and last those that are not compared."""
    columns = comparison.columns
    whole = comparison.whole_profile
    picks = scores["picks"].departures
    random = scores["random"].departures

    # Each field has one value for each column.
    fields: dict[Hashable, list[Any]] = {"read_as": columns.read_as}
    fields["whole"] = centres_of(columns, whole)
    for name, each in scores.items():
        if name != "random":
            fields[name] = centres_of(columns, each.profiles)
    fields["gaps"] = gaps_of(columns, whole)
    fields["picks_gaps"] = gaps_of(columns, scores["picks"].profiles)
    fields["difference"] = picks.differences[0].tolist()
    fields["random"] = mean_of(random.differences).tolist()
    low, high = np.quantile(np.nan_to_num(random.differences), [0.025, 0.975], axis=0)
    fields["random_low"] = low.tolist()
    fields["random_high"] = high.tolist()

    varieties = picks.varieties[0].tolist()
    random_varieties = mean_of(random.varieties).tolist()
    deviations = deviations_of(columns, whole).tolist()

    entries = {}
    for column in np.argsort(-picks.surprises[0], kind="stable").tolist():
        entry = {key: values[column] for key, values in fields.items()}
        if column < columns.n_numeric:
            entry["spread"] = varieties[column]
            entry["random_spread"] = random_varieties[column]
            entry["deviation"] = deviations[column]
        else:
            entry["kinds"] = varieties[column]
            entry["random_kinds"] = random_varieties[column]
            entry["all_kinds"] = len(entry["whole"])
        entries[columns.names[column]] = entry

    for name, entry in other_columns(
        comparison.selection.reading, comparison.table, columns
    ).items():
        entries.setdefault(name, entry)
    return entries


def _limits(search: Search) -> dict[str, dict[str, Any]]:
    """Return each group's number of picks, and the least and the most that it may have."""
    groups = [(family, *group) for family, usage in search.usage.items() for group in usage]
    n_groups = Counter((family, column) for family, column, _, _, _ in groups)

    # A column with very many groups goes last, its fullest groups first, so that it hides nothing.
    def place(group: tuple[Any, ...]) -> tuple[bool, int]:
        family, column, _, count, _ = group
        is_long = n_groups[family, column] > _MAX_PRINTED_QUOTAS
        return is_long, -count if is_long else 0

    limits = {}
    for family, column, label, count, limit in sorted(groups, key=place):
        name = group_name(family, column, label)
        while name in limits:  # as for the labels 1 and "1"
            name += "'"
        least, most = bounds_of(limit)
        limits[name] = {"picks": count, "least": least, "most": most}
    return limits


# The sections


def _no_fault_in_words(aim: str) -> str:
    if aim == "spread":
        return "The picks were to be far apart, so unlike means and shares are no fault."
    return "Random rows are not clearly better in any way measured here."


def _fit_in_words(fit: dict[str, Any]) -> str:
    size = f"{counted(fit['picks'], 'pick')} of {counted(fit['rows'], 'row')}"
    if "units" in fit:
        rows = f"{fit['picks']:,} of {counted(fit['rows'], 'row')}"
        size = f"{fit['picked_units']:,} of {counted(fit['units'], 'unit')} ({rows})"
    if "stop_reason" not in fit:
        return f"{size}, drawn by lot."

    search = f"The method: {fit['search']}"
    if fit["proven_share"]:
        proven = int(100 * fit["proven_share"] + 1e-9)
        search += f". The result provably has at least {proven}% of the best value"
        if fit["in_expectation"]:
            search += " on average"
    return f"{size}, {_STOP_REASONS[fit['stop_reason']]}. {search}."


def _measures_section(report: Report) -> Section:
    rows = [
        [_MEASURE_TITLES[measure], *map(number, values.values())]
        for measure, values in report.measures.items()
        if not np.isnan(values["picks"])
    ]
    lines = [f"Worst served: rows {', '.join(map(str, report.worst_served))}."]
    if not report.columns:
        lines.append("A distance here is minus a similarity.")

    head = [clipped(name, 12) for name in report.measures["mean_distance"]]
    return Section("Nearness and variety", head, rows, lines, n_open=len(rows), n_printed=len(rows))


def _columns_section(columns: dict[Hashable, dict[Hashable, Any]]) -> Section:
    rows = [_column_row(name, columns[name]) for name in listed(list(columns))]
    kinds = {entry["read_as"] for entry in columns.values()}

    lines = [OFF_BY] if columns else []
    if "text" in kinds:
        lines.append("A text is shown by its mean length, and is off by its wording.")
    if "place" in kinds:
        lines.append("A place is shown by its mean distance from the centre of all the places.")

    # In a long table, the columns that were left out would be hidden at its end.
    left_out = [name for name, entry in columns.items() if entry["read_as"] == "left out"]
    if left_out and len(columns) > _MAX_PRINTED_COLUMNS:
        names = ", ".join(clipped(name, 20) for name in left_out[:3])
        more = f" and {len(left_out) - 3:,} more" if len(left_out) > 3 else ""
        lines.append(f"Left out: {names}{more}.")

    return Section(
        "Columns, worst first",
        ["read as", "picks", "whole", "off by", "random", "variety", "gaps"],
        rows,
        lines,
        n_left=2,
        n_open=_MAX_PRINTED_COLUMNS,
        n_printed=_MAX_PRINTED_COLUMNS,
        n_rows=len(columns),
    )


def _column_row(name: Hashable, entry: dict[Hashable, Any]) -> list[str]:
    title = clipped(name, 60)
    read_as = entry["read_as"]
    gaps = percent(entry["gaps"]) if "gaps" in entry else ""
    if "whole" not in entry:
        return [title, read_as, "", "", "", "", "", gaps]

    # A column of labels is shown by the one label whose share is farthest off.
    if isinstance(entry["whole"], dict):
        label = farthest_label(entry["picks"], entry["whole"])
        title = f"{clipped(name, 20)}: {clipped(label, 40)}"
        centres = [percent(entry[key].get(label, 0)) for key in ("picks", "whole")]
        variety = f"{entry['kinds']:.0f}/{entry['all_kinds']}"
    else:
        deviation = entry["deviation"]
        centres = [mean_in_words(entry[key], read_as, deviation) for key in ("picks", "whole")]
        variety = two_places(entry["spread"])

    kind = _KIND_TITLES.get(read_as, read_as)
    off_by = [two_places(entry["difference"]), two_places(entry["random"])]
    return [title, kind, *centres, *off_by, variety, gaps]


def _limits_section(limits: dict[str, dict[str, Any]]) -> Section:
    rows = []
    for name in listed(list(limits)):
        count, least, most = limits[name].values()
        rows.append([clipped(name, 60), str(count), str(least or ""), _or_blank(most)])

    # Very many groups mostly share one limit, which can then be said at once.
    lines = []
    bounds = {
        (entry["least"], entry["most"]) for entry in list(limits.values())[_MAX_PRINTED_QUOTAS:]
    }
    if len(bounds) == 1 and bounds != {(0, None)}:
        ((least, most),) = bounds
        allowed = f"{least} or more" if most is None else f"from {least} to {most}"
        lines.append(f"Each group after the first {_MAX_PRINTED_QUOTAS} may have {allowed} picks.")

    head = ["picks", "least", "most"]
    return Section("Quotas", head, rows, lines, n_printed=_MAX_PRINTED_QUOTAS, n_rows=len(limits))


def _or_blank(count: int | None) -> str:
    return "" if count is None else str(count)
