"""The ways in which random rows would do better, each with the setting that mends it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sksubmod._report.subject import Subject
from sksubmod._report.summary import Scores, Survey
from sksubmod._report.words import clipped, farthest_label, number

# For each measure, 1 if more is worse and -1 if less is; and the least share that matters.
_WORSE = {
    "mean_distance": (1, 0.1),
    "distance_95": (1, 0.1),
    "least_distance": (-1, 0.5),
    "kinds": (-1, 0.1),
    "spread": (-1, 0.2),
    "fullness": (-1, 0.2),
    "share_error": (1, 0.25),
    "mean_error": (1, 0.25),
}
_FAULTS = {
    "mean_distance": "Rows lie farther from a pick than from a random row: {} against {}.",
    "distance_95": "The worst-served rows lie farther from a pick: {} against {} for random rows.",
    "least_distance": "Two picks are closer than any two random rows: {} against {}.",
    "kinds": "The picks look alike: they show {} kinds, and random rows {}.",
    "spread": "The picks' numbers have {} of the whole's spread, and random rows' {}.",
    "fullness": "The picks are {2}: they have {0} entries each, and random rows {1}.",
}
_MIN_DIFFERENCE = {"share_error": 0.02, "mean_error": 0.05}  # less harms no one
_MIN_IN_ONE_COLUMN = {"share_error": 0.15, "mean_error": 0.5}


def losses(survey: Survey, picks: Scores, random: Scores) -> list[str]:
    """The measures on which the picks are clearly worse, and worse than 39 in 40 random subsets."""
    found = []
    for name, (sign, margin) in _WORSE.items():
        if name not in picks.measures or np.isnan(own := picks.mean(name)):
            continue
        if name == "fullness" and own > 1.5 * random.mean(name):
            sign = 1
        draws = sign * random.measures[name][~np.isnan(random.measures[name])]
        rare = len(draws) and sign * own > np.quantile(draws, 0.975)
        gap = sign * (own - (usual := random.mean(name)))
        if rare and gap > max(margin * abs(usual), _MIN_DIFFERENCE.get(name, 1e-9)):
            found.append(name)
    for name, columns in _columns_by_error(survey).items():
        if name not in found and _one_stands_out(name, picks, random, columns):
            found.append(name)
    return found


def _columns_by_error(survey: Survey) -> dict[str, slice]:
    cut = survey.layout.n_numbers
    return {"share_error": slice(cut, None), "mean_error": slice(cut)}


def _one_stands_out(name: str, picks: Scores, random: Scores, columns: slice) -> bool:
    """Whether a column is far off, and farther than the worst of nearly every random subset."""
    usual = np.quantile(random.surprises[:, columns].max(axis=1, initial=0), 0.975)
    large = picks.differences[:, columns] > _MIN_IN_ONE_COLUMN[name]
    return bool((large & (picks.surprises[:, columns] > max(3, usual))).any())


def sentences(
    subject: Subject, survey: Survey, picks: Scores, random: Scores, names: list[str]
) -> Iterator[str]:
    """One for each of the measures `names`."""
    for name in names:
        column = None
        if name in _FAULTS:
            own, usual = picks.mean(name), random.mean(name)
            fault = _FAULTS[name].format(
                number(own), number(usual), "short" if own < usual else "long"
            )
        else:
            columns = _columns_by_error(survey)[name]
            column = (columns.start or 0) + int(picks.surprises[0, columns].argmax())
            fault = _unlike(survey, picks, column)
        yield f"{fault} {_advice(subject, survey, name, random, column)}"


def _unlike(survey: Survey, picks: Scores, column: int) -> str:
    layout, name = survey.layout, clipped(survey.layout.names[column], 30)
    if column < layout.n_numbers:
        off = number(picks.differences[0, column])
        return f"The picks' mean of {name!r} is {off} standard deviations from the whole's."
    own, whole = (layout.centres(each)[column] for each in (picks.profiles[0], survey.whole))
    label = farthest_label(own, whole)
    return (
        f"{name!r} is {clipped(label, 30)!r} in {own.get(label, 0):.0%} of the picks, but in "
        f"{whole.get(label, 0):.0%} of all rows."
    )


def _advice(subject: Subject, survey: Survey, name: str, random: Scores, column: int | None) -> str:
    settings, objective = subject.settings, subject.facts["objective"]
    precomputed = subject.similarity.kernel == "precomputed"
    if name == "least_distance" and not precomputed:
        return f"Set min_distance={random.mean(name):.2g}."
    covers = name == "mean_distance" and objective in ("facility_location", "mmd")
    wanted = "facility_location" if covers or precomputed else "mmd"
    changes: dict[str, Any] = {}
    if objective != wanted:
        changes["objective"] = wanted
        unfit = "lam", "objective_params", "diversity", "n_neighbors"
        changes |= {key: None for key in unfit if settings[key] is not None}
        if wanted == "mmd" and settings["certify"]:
            changes["certify"] = False
        if settings["n_select"] is None:
            changes["n_select"] = len(subject.indices)
    usual = {"gamma": "scale", "n_neighbors": None}
    changes |= {key: value for key, value in usual.items() if settings[key] != value}
    if settings["algorithm"] == "sample_greedy":
        changes["algorithm"] = "repeated_greedy"
    unscaled = settings["kernel"] == "rbf" and np.isnan(survey.whole.fullness)
    spreads = survey.whole.variances[survey.whole.variances > 0]
    uneven = len(spreads) and spreads.max() > 100 * np.median(spreads)
    if unscaled and name in ("spread", "mean_error") and (uneven or not changes):
        changes["kernel"] = "mixed"  # which scales the columns
    if settings["kernel"] == "rbf" and not np.isnan(survey.whole.fullness) and not covers:
        changes["kernel"] = "cosine"  # by Euclidean distance, an empty row is near all the others
    if settings["kernel"] in ("linear", "poly", "sigmoid"):  # these do not go by nearness
        changes["kernel"] = "rbf"
    if changes:
        return f"Set {', '.join(f'{key}={value!r}' for key, value in changes.items())}."
    if name == "fullness":
        return (
            "Bin the rows by length, and pass that as group_labels with group_limits='stratified'."
        )
    if column is not None and settings["kernel"] == "mixed":
        key = survey.layout.names[column]
        weight = 10 * dict(settings["column_weights"] or {}).get(key, 1)
        return f"Give it a weight of {weight:g} in column_weights."
    if subject.facts["approximation"]:
        return "Set approximate=False, n_reference=None."
    return "Try another kernel, or scale the columns." if settings["refine"] else "Set refine=True."
