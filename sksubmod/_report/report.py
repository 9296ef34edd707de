"""The report: plain data, which prints as text and shows in a notebook as a page."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sksubmod._input.arguments import check_length
from sksubmod._input.labels import Grouping, Labels, read_labels
from sksubmod._input.table import Table
from sksubmod._report.page import as_page
from sksubmod._report.sections import sections_of
from sksubmod._report.subject import Subject, matched_subsets, random_subsets
from sksubmod._report.summary import Scores, Survey, mean_of, nearness_of, read_others
from sksubmod._report.text import as_text
from sksubmod._report.verdict import losses, sentences
from sksubmod._utils.linalg import equal_rows
from sksubmod._utils.types import Indices, Matrix

_WORST_SERVED = 5
_KEYS = {"picks", "random", "whole", "read_as", "difference", "random_low", "random_high"}
_KEYS |= {"spread", "random_spread", "kinds", "random_kinds", "all_kinds"}
_LABELS = {"group": "group_labels", "class": "y"}


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """See :meth:`sksubmod.SubmodularSelector.report`."""

    fit: dict[str, Any]
    measures: dict[str, dict[Hashable, float]]
    worst_served: Indices
    columns: dict[Hashable, dict[Hashable, Any]]
    limits: dict[str, dict[str, Any]]
    verdict: list[str]
    notes: list[str]

    def __repr__(self) -> str:
        return as_text(sections_of(self))

    def _repr_html_(self) -> str:
        return as_page(sections_of(self))


def make_report(
    subject: Subject, table: Table, X: Matrix | None, labels: dict[str, Any], others: Any
) -> Report:
    """`labels` has those of "group" and "class" that the user passed. X is the matrix, if read."""
    size, precomputed = len(subject.indices), subject.similarity.kernel == "precomputed"
    if precomputed and table.n != table.width:
        raise ValueError(
            f"Under kernel='precomputed', report needs the square matrix that was fitted, but X "
            f"has {table.n:,} rows and {table.width:,} columns."
        )
    if table.n < size:
        raise ValueError(
            f"X has {table.n:,} rows, too few to set {size:,} random ones beside the picks. Pass "
            "the fitted data, or a larger sample of it."
        )
    subsets = read_others({} if others is None else others, table.n, _KEYS)
    cells = _quota_cells(subject, table, labels)
    survey = Survey(subject, table, X)
    picks, random = survey.of_picks(), survey.of_rows(random_subsets(table.n, size, survey.n_draws))
    scores: dict[Hashable, Scores] = {"picks": picks, "random": random}
    scores |= {name: survey.of_rows([rows]) for name, rows in subsets.items()}
    measures = {
        key: {name: each.mean(key) for name, each in scores.items()} for key in picks.measures
    }
    distances = {
        name: survey.distances(survey.ruler.members(rows)) for name, rows in subsets.items()
    }
    distances["picks"] = survey.distances(survey.picks)
    for name, own in distances.items():
        for key, value in nearness_of(own).items():
            measures[key][name] = float(value)

    lost, causes, notes = losses(survey, picks, random), list(subject.steered_by), survey.notes
    if lost and cells is not None:
        matched = survey.of_rows(matched_subsets(cells, subject.indices, survey.n_draws))
        if (still := [name for name in losses(survey, picks, matched) if name in lost]) != lost:
            notes.append("Differences that follow from your limits are no fault.")
        lost = still
    elif cells is None:
        causes += ["limits"] * bool(subject.quotas())
    if lost and causes:
        missing = [_LABELS[kind] for kind in subject.quotas() if labels[kind] is None]
        asks = causes == ["limits"] and missing and not subject.reading.label_columns
        notes.append(
            f"Random rows do better on some measures. That may follow from your "
            f"{' and '.join(causes)}, which they ignore, so it is not judged."
            + f" Pass {' and '.join(missing)} to report to have it judged."
            * bool(asks)
        )
    elif lost and subject.facts["objective"] == "max_min":
        notes.append("'max_min' seeks the extremes. If you want those, such losses are the price.")
    return Report(
        subject.facts | {"judged": not (lost and causes)},
        measures,
        survey.rows[np.argsort(-distances["picks"], kind="stable")[:_WORST_SERVED]],
        _columns(subject, table, survey, scores),
        subject.limits(),
        [] if causes else list(sentences(subject, survey, picks, random, lost)),
        notes,
    )


def _quota_cells(subject: Subject, table: Table, given: dict[str, Any]) -> Indices | None:
    """Each row's combination of the labels that have quotas, if those are all at hand."""
    columns: dict[Hashable, Grouping] = {}
    for kind in subject.quotas():
        own = subject.reading.labels(table) if kind == "group" else None
        if own is None and given[kind] is not None:
            own = read_labels(given[kind], _LABELS[kind])
            check_length(_LABELS[kind], own.n, table.n)
        if own is None:
            return None
        columns |= {(kind, key): grouping for key, grouping in own.columns.items()}
    if not columns or table.n != subject.facts["rows"]:
        return None
    if (cells := Labels(columns).strata()) is not None:
        return cells
    return equal_rows(sparse.hstack([each.membership for each in columns.values()], "csr", float))


def _columns(
    subject: Subject, table: Table, survey: Survey, scores: dict[Hashable, Scores]
) -> dict[Hashable, dict[Hashable, Any]]:
    """The worst first, and last those that are not compared."""
    layout, picks, random = survey.layout, scores["picks"], scores["random"]
    low, high = np.quantile(np.nan_to_num(random.differences), [0.025, 0.975], axis=0)
    fields: dict[Hashable, Any] = {
        "read_as": [
            _form(subject, name, form)
            for name, form in zip(layout.names, layout.forms, strict=True)
        ],
        "whole": layout.centres(survey.whole),
        **{
            name: layout.centres(each.profiles[0])
            for name, each in scores.items()
            if name != "random"
        },
        "difference": picks.differences[0].tolist(),
        "random": mean_of(random.differences).tolist(),
        "random_low": low.tolist(),
        "random_high": high.tolist(),
    }
    varieties, columns = (picks.varieties[0], mean_of(random.varieties)), {}
    for at in np.argsort(-picks.surprises[0], kind="stable").tolist():
        entry = {key: values[at] for key, values in fields.items()}
        variety = "spread" if at < layout.n_numbers else "kinds"
        entry[variety], entry[f"random_{variety}"] = (float(each[at]) for each in varieties)
        if variety == "kinds":
            entry["all_kinds"] = len(entry["whole"])
        columns[layout.names[at]] = entry
    if subject.reading.codes is not None or subject.reading.label_columns:
        for at in range(table.width):
            form = "group" if at in subject.reading.label_columns else "left out"
            columns.setdefault(table.name(at), {"read_as": form})
    return columns


def _form(subject: Subject, name: Hashable, form: str) -> str:
    """Tell dates from durations and times of day, which are all read as seconds."""
    if form != "time":
        return form
    position = subject.subset.names.index(name) if subject.subset.names else name
    cells = subject.subset.select([position]).series()[0]  # type: ignore[list-item]
    types = f"{getattr(cells, 'dtype', getattr(cells, 'type', ''))} {set(map(type, cells))}".lower()
    return "seconds" if re.search(r"delta|duration|\btime(\b(?!stamp)|32|64)", types) else "date"
