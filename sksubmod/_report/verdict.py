"""Put a comparison into words: what the picks gained, what they lost, and what would mend that."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sksubmod._engine.objective_table import BEST_FOR_AIM
from sksubmod._report.columns import Columns, mean_in_words
from sksubmod._report.comparison import Comparison, Scores
from sksubmod._report.drawing import clipped, number, percent, times_as
from sksubmod._report.likeness import centres_of, deviations_of, farthest_label, mean_of
from sksubmod._report.selection import Search, Selection
from sksubmod._utils.types import Floats

_RARE = 0.975  # a loss counts if the picks are worse than this share of the random subsets
_MIN_SURPRISE = 3  # standard errors by which one column must be off, to be a fault by itself
_NO_ERROR = 1e-9
_NO_REMEDY = "No setting is known to mend this."
_MAX_UNEVENNESS = 5  # of the widest column's standard deviation to the narrowest one's
_ALL_ROUND = (BEST_FOR_AIM["coverage"], BEST_FOR_AIM["likeness"])


class Fault(NamedTuple):
    """When a loss on some measure is a fault, and how it is said."""

    more: float | None = None  # a fault if above random rows' figure by this share of it
    less: float | None = None  # or if below it by this share
    min_gap: float = _NO_ERROR  # a smaller difference harms no one
    min_in_one_column: float | None = None  # a column that is this far off is a fault by itself
    sentence: str = ""  # without one, the worst column is named


_CLOSE_PAIR = Fault(
    less=0.5, sentence="Two picks are closer than any two random rows: {own} against {usual}."
)

# Picks that were to be far apart are judged on that alone. Unlike shares are their job.
_FAULTS_OF_SPREAD = {
    "least_distance": _CLOSE_PAIR,
    "spacing": Fault(
        less=0.1, sentence="The picks lie closer together than random rows: {own} against {usual}."
    ),
}
_FAULTS = {
    "mean_distance": Fault(
        more=0.1,
        sentence="Rows lie farther from a pick than from a random row: {own} against {usual}.",
    ),
    "distance_95": Fault(
        more=0.1,
        sentence="The worst-served rows lie farther from a pick: {own} against {usual} for random "
        "rows.",
    ),
    "least_distance": _CLOSE_PAIR,
    "kinds": Fault(
        less=0.1, sentence="The picks look alike: they show {own} kinds, and random rows {usual}."
    ),
    "spread": Fault(
        less=0.2,
        sentence="The picks' numbers have {own} of the whole's spread, and random rows' {usual}.",
    ),
    "fullness": Fault(
        more=0.5,
        less=0.2,
        sentence="The picks are {length}: they have {own} entries each, and random rows {usual}.",
    ),
    "length": Fault(
        more=0.5,
        less=0.33,
        sentence="The picks are {length}: they have {own} characters, and random rows {usual}.",
    ),
    "share_error": Fault(more=0.25, min_gap=0.02, min_in_one_column=0.15),
    "mean_error": Fault(more=0.25, min_gap=0.05, min_in_one_column=0.5),
}
_RELATIVE_TO_WHOLE = ("mean_distance", "distance_95", "share_error", "mean_error")


# What was gained


def headline_of(comparison: Comparison, picks: Scores, random: Scores) -> str:
    """Return one sentence on what the picks gained over random rows, by what they were for."""
    selection = comparison.selection
    name = comparison.random_name
    if selection.holds_picks and len(selection.indices) == selection.pool().sum():
        return "Every row that could be picked was picked."

    sentence = None
    if selection.aim == "likeness":
        whole = _name_of_whole(selection)
        off = "off" if whole is None else f"off {whole}'s"
        sentence = likeness_in_words(comparison.columns, picks.likeness, random.likeness, name, off)
    elif selection.aim == "spread":
        sentence = _spread_in_words(comparison, picks, random)

    # The distance to a pick can be measured even if there is one pick, or no column varies.
    sentence = sentence or _coverage_in_words(comparison, picks, random)
    if comparison.is_sampled:
        return f"{sentence}, in a sample of {len(comparison.whole):,} rows."
    return f"{sentence}."


def likeness_in_words(
    columns: Columns,
    own: Mapping[str, Floats],
    random: Mapping[str, Floats],
    name: str,
    off: str = "off",
) -> str | None:
    """Return how the errors in means and shares compare with those of `name`, if there are any."""
    ratios = {}
    for noun, measure in (("means", "mean_error"), ("shares", "share_error")):
        if measure in own and mean_of(random[measure]) > _NO_ERROR:
            ratio = mean_of(own[measure]) / mean_of(random[measure])
            if not np.isnan(ratio):
                ratios[noun] = times_as(ratio, "much")
    if not ratios:
        return None

    # Nobody thinks of a text as having a mean.
    if set(columns.read_as) == {"text"}:
        return f"The mix of wording is {off} by {ratios['means']} as with {name}"

    if len(set(ratios.values())) == 1:
        ratios = {" and ".join(ratios): next(iter(ratios.values()))}
    (noun, ratio), *rest = ratios.items()

    sentence = f"Column {noun} are {off} by {ratio} as with {name}"
    for noun, ratio in rest:
        sentence += f", and {noun} by {ratio}"
    return sentence


def _spread_in_words(comparison: Comparison, picks: Scores, random: Scores) -> str | None:
    name = comparison.random_name
    own = mean_of(picks.spacing["spacing"])
    usual = mean_of(random.spacing["spacing"])
    if np.isnan(own) or np.isnan(usual):
        return None

    if not comparison.selection.similarity.has_features:
        return (
            f"A pick's similarity to the pick most like it averages {number(-own)}, against "
            f"{number(-usual)} with {name}"
        )
    if usual == 0:
        return None
    return f"The picks lie {times_as(own / usual, 'far apart')} as {name}"


def _coverage_in_words(comparison: Comparison, picks: Scores, random: Scores) -> str:
    name = comparison.random_name
    own = mean_of(picks.coverage["mean_distance"])
    usual = mean_of(random.coverage["mean_distance"])
    row = "row" if comparison.selection.target is None else "row of the target"

    if not comparison.selection.similarity.has_features:
        return (
            f"A row's similarity to the pick most like it averages {number(-own)}, against "
            f"{number(-usual)} with {name}"
        )
    if usual == 0:
        return f"With {name}, every {row} would have a copy among the picks"
    if own == 0:
        return f"Every {row} has a copy among the picks, which is not always so with {name}"

    change = own / usual - 1
    if abs(change) < 0.01:
        return f"The average {row} is about as close to its nearest pick as with {name}"
    how = "closer to" if change < 0 else "farther from"
    return f"The average {row} is {percent(abs(change))} {how} its nearest pick than with {name}"


# What was lost


def losses_of(comparison: Comparison, picks: Scores, random: Scores) -> list[str]:
    """Return the measures that matter to the job and on which random rows are clearly better."""
    losses = []
    for measure, fault in _faults_for(comparison).items():
        if measure not in picks.measures:
            continue
        if _is_clearly_worse(fault, picks.mean(measure), random.measures[measure]):
            losses.append(measure)
        elif fault.min_in_one_column is not None:
            columns = _columns_behind(comparison, measure)
            if _one_column_stands_out(fault.min_in_one_column, columns, picks, random):
                losses.append(measure)
    return losses


def fault_in_words(
    comparison: Comparison, search: Search, picks: Scores, random: Scores, measure: str
) -> str:
    """Return what is wrong with the picks on one measure, and what would mend it."""
    sentence = _faults_for(comparison)[measure].sentence
    if sentence:
        own = picks.mean(measure)
        usual = random.mean(measure)
        length = "short" if own < usual else "long"
        fault = sentence.format(own=number(own), usual=number(usual), length=length)
    else:
        columns = _columns_behind(comparison, measure)
        surprises = np.nan_to_num(picks.departures.surprises[0, columns], nan=-1)
        column = int(columns[surprises.argmax()])
        fault = _column_in_words(comparison, picks, column)
    return f"{fault} {_advice(comparison, search, random, measure)}"


def shortfall_in_words(search: Search) -> str | None:
    """Return the fault of a subset that is shorter than was asked for, if it is."""
    facts = search.facts
    if search.n_wanted is None or facts["picks"] >= min(search.n_wanted, facts["rows"]):
        return None

    fault = (
        f"Only {facts['picks']:,} of the {search.n_wanted:,} picks that were asked for were made"
    )
    if facts["stop_reason"] == "limits":
        return f"{fault}: every other row would break a limit. Loosen the limits, or ask for fewer."
    if facts["stop_reason"] == "no_gain":
        return f"{fault}: no other row added value. Set fill=True."
    return f"{fault}: no candidate was left. Allow more candidates, or ask for fewer."


def _faults_for(comparison: Comparison) -> dict[str, Fault]:
    selection = comparison.selection
    if selection.aim == "spread":
        return _FAULTS_OF_SPREAD

    # A target may be narrower than the pool, and then the picks should be less varied than it.
    if selection.target is not None or selection.sample_weight is not None:
        return {measure: _FAULTS[measure] for measure in _RELATIVE_TO_WHOLE}
    return _FAULTS


def _name_of_whole(selection: Selection) -> str | None:
    """Return what the picks should resemble, unless that is simply the table."""
    if selection.target is not None:
        return "the target"
    return None if selection.sample_weight is None else "the weighted table"


def _is_clearly_worse(fault: Fault, own: float, draws: Floats) -> bool:
    """Return whether the loss is large, and larger than chance would often give."""
    draws = draws[~np.isnan(draws)]
    if np.isnan(own) or not len(draws):
        return False

    usual = draws.mean()
    if own > usual:
        margin = fault.more
        is_rare = own > np.quantile(draws, _RARE)
    else:
        margin = fault.less
        is_rare = own < np.quantile(draws, 1 - _RARE)

    if margin is None:
        return False
    return bool(is_rare and abs(own - usual) > max(margin * abs(usual), fault.min_gap))


def _columns_behind(comparison: Comparison, measure: str) -> np.ndarray:
    """Return the positions of the columns that an error is the mean of."""
    n_numeric = comparison.columns.n_numeric
    if measure == "mean_error":
        return np.arange(n_numeric)
    return np.arange(n_numeric, len(comparison.columns.names))


def _one_column_stands_out(
    min_difference: float, columns: np.ndarray, picks: Scores, random: Scores
) -> bool:
    """Return whether a column is far off, and farther than the worst of most random subsets."""
    worst_by_chance = np.nan_to_num(random.departures.surprises[:, columns]).max(axis=1)
    bar = max(_MIN_SURPRISE, np.quantile(worst_by_chance, _RARE))

    is_large = picks.departures.differences[0, columns] > min_difference
    is_rare = picks.departures.surprises[0, columns] > bar
    return bool((is_large & is_rare).any())


def _column_in_words(comparison: Comparison, picks: Scores, column: int) -> str:
    columns = comparison.columns
    name = clipped(columns.names[column], 30)
    own = centres_of(columns, picks.profiles)[column]
    whole = centres_of(columns, comparison.whole_profile)[column]
    rows = _name_of_whole(comparison.selection) or "all rows"

    if isinstance(whole, dict):
        label = farthest_label(own, whole)
        return (
            f"{name!r} is {clipped(label, 30)!r} in {percent(own.get(label, 0))} of the picks, but "
            f"in {percent(whole.get(label, 0))} of {rows}."
        )

    off = f"{number(picks.departures.differences[0, column])} standard deviations"
    read_as = columns.read_as[column]
    if column in columns.figures or read_as == "vector":
        return f"The picks' {name!r} is off by {off}."

    deviation = deviations_of(columns, comparison.whole_profile)[column]
    return (
        f"The mean of {name!r} is {mean_in_words(own, read_as, deviation)} in the picks, but "
        f"{mean_in_words(whole, read_as, deviation)} in {rows}, which is {off} off."
    )


# What would mend it


def _advice(comparison: Comparison, search: Search, random: Scores, measure: str) -> str:
    selection = comparison.selection

    if measure in _FAULTS_OF_SPREAD:
        # Units were compared by vectors of their own, and a limit by column must not be replaced.
        by_column = isinstance(search.settings["min_distance"], Mapping)
        if selection.similarity.has_features and selection.units is None and not by_column:
            return _set({"min_distance": float(f"{random.mean(measure):.2g}")})
        return _set(_objective_changes(search, "spread"))

    # A miniature keeps the rows about as near as random rows do. Where it fails to, only the
    # objective that is made for that will help.
    wants_coverage = measure == "mean_distance" and search.facts["objective"] in _ALL_ROUND
    aim = "coverage" if wants_coverage or not selection.similarity.has_features else "likeness"
    changes = _objective_changes(search, aim)
    if aim == "likeness" or not selection.similarity.local:
        changes |= _kernel_changes(comparison)
    return _set(changes)


def _set(changes: dict[str, Any]) -> str:
    if not changes:
        return _NO_REMEDY
    return "Set " + ", ".join(f"{name}={value!r}" for name, value in changes.items()) + "."


def _objective_changes(search: Search, aim: str) -> dict[str, Any]:
    """Return the settings to change, for the usual search with the best objective for an aim."""
    settings = search.settings
    usual: dict[str, Any] = {"n_neighbors": None, "gamma": "scale"}

    changes: dict[str, Any] = {}
    if search.facts["objective"] != BEST_FOR_AIM[aim]:
        changes["objective"] = BEST_FOR_AIM[aim]
        if settings["n_select"] is None:
            changes["n_select"] = search.facts["picks"]

        # These belong to the objective that is given up.
        usual |= {"lam": None, "objective_params": None, "diversity": None}
        if aim != "coverage":
            usual["certify"] = False

    changes |= {name: value for name, value in usual.items() if settings[name] != value}
    if settings["algorithm"] == "sample_greedy":
        changes["algorithm"] = "repeated_greedy"
    return changes


def _kernel_changes(comparison: Comparison) -> dict[str, Any]:
    """Return another kernel, if the one in use is known to give picks unlike the whole."""
    selection = comparison.selection
    similarity = selection.similarity
    is_built_in = similarity.has_features and not similarity.is_users
    if not is_built_in or selection.reading.kinds is not None:
        return {}

    # An inner product favours the rows that are far out, and not those that are near.
    if not similarity.local:
        return {"kernel": "rbf"}

    # By a distance, which is what gamma multiplies, a row with few entries is near all the others.
    if comparison.whole_profile.fullness is not None:
        return {} if similarity.gamma is None else {"kernel": "cosine"}

    # A wide column hides the narrow ones, unless all are scaled.
    deviations = deviations_of(comparison.columns, comparison.whole_profile)
    deviations = deviations[deviations > 0]
    if len(deviations) and deviations.max() > _MAX_UNEVENNESS * deviations.min():
        return {"kernel": "mixed"}
    return {}
