"""From the selector's `objective` parameters to an `Objective`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksubmod._engine.diversity import blend, score_range
from sksubmod._engine.objective_table import OBJECTIVES, Entry, Inputs, entry_of
from sksubmod._engine.row_facts import RowFacts
from sksubmod._engine.settings import Settings
from sksubmod._input.arguments import check_real
from sksubmod._utils.messages import warn
from sksubmod._utils.types import Floats
from sksubmod.objectives import (
    Linear,
    WeightedSum,
)
from sksubmod.objectives._base import BaseObjective
from sksubmod.objectives._user_defined import adopt


@dataclass(frozen=True)
class ObjectiveSpec:
    """The objective's terms, weights and settings, with "auto" and "balanced" worked out."""

    objective: Any
    terms: dict[Any, float]
    settings: dict[str, Any]
    total_weight: float
    lam: float | None = None
    share: float = 0.0  # the picks and preselected rows, as a share of `total_weight`
    balanced_lam: float = 0.0  # for an exact size
    diversity: float | None = None
    score_range: tuple[float, float] = (0.0, 1.0)  # the relevance that counts as 0, and as 1

    @classmethod
    def read(cls, given: Settings, rows: RowFacts, total_weight: float) -> "ObjectiveSpec":
        """Return the checked objective, for picks that are to stand for `total_weight` rows."""
        objective = _automatic(given.objective, given.lam, given.diversity)
        terms = _read_terms(objective)
        settings = _read_settings(given.objective_params, objective, terms)
        n_fixed = int(rows.fixed.sum())
        share = ((rows.size or 0) + n_fixed) / total_weight
        spec = cls(objective, terms, settings, total_weight, share=share, diversity=given.diversity)
        spec._check(rows)

        has_limits = given.min_distance is not None or rows.constraint.parts()[1:] or rows.families
        if spec.having("reads", "relevance") and rows.relevance is None and not has_limits:
            raise ValueError(
                "objective='linear' is the sum of relevance. With none, it takes the first rows "
                "that the limits allow. Call fit(X, relevance=...), or set min_distance."
            )

        if spec.having("takes_lam"):
            spec = replace(spec, lam=_lam(given.lam, rows, total_weight))
        elif given.lam is not None and not any(map(callable, terms)):
            warn(
                f"lam is graph cut's, and has no effect on objective={objective!r}. Leave one of "
                "the two unset."
            )
        for term in spec.having("exact_size"):
            if rows.size is None:
                raise ValueError(
                    f"objective={term!r} picks exactly n_select rows, so set n_select."
                )
            n_picks = min(rows.constraint.max_size, int(rows.candidates.sum()))
            spec = spec.balanced_for(total_weight, n_picks + n_fixed)
        if given.diversity is not None:
            spec = replace(spec, score_range=score_range(rows))
        return spec

    def balanced_for(self, total_weight: float, size: int) -> "ObjectiveSpec":
        """Return it with the λ at which graph cut is MMD, for a set of `size` rows."""
        return replace(self, balanced_lam=float(total_weight / (2 * max(size, 1))))

    def having(self, fact: str, value: Any = True) -> list[Any]:
        """Return the terms whose `Entry` states this fact."""
        return [term for term in self.terms if getattr(entry_of(term), fact) == value]

    def _check(self, rows: RowFacts) -> None:
        if (ordered := self.having("ordered")) and len(self.terms) > 1:
            raise ValueError(
                f"{ordered[0]!r} is no function of a set, so it cannot be a term of a sum. Use it "
                "alone; to weigh it against relevance, set diversity."
            )
        if rows.weights is not None and not self.having("sums_over_rows"):
            if any(callable(term) for term in self.terms):
                raise ValueError(
                    "sample_weight does not apply to a callable objective alone, which might "
                    "ignore it. Drop it, and hand the callable its weights in objective_params."
                )
            raise ValueError(
                f"sample_weight does not apply to objective={self.objective!r}, which has no sum "
                "over the rows to weigh. Drop it, or use 'facility_location' or 'mmd'. To favour "
                "some rows as picks, pass relevance."
            )
        if self.diversity is not None and rows.relevance is None:
            raise ValueError(
                "diversity weighs variety against each row's score. Call fit(X, relevance=scores), "
                "or for variety alone set objective='max_min'."
            )
        if self.diversity is not None and rows.strata is not None:
            raise ValueError(
                "within cannot go with diversity, which ranks all the rows on one scale. Fit each "
                "group by itself, or limit the groups with group_limits."
            )
        if self.diversity is not None and self.having("reads", "relevance"):
            raise ValueError(
                "diversity weighs the objective against relevance, and 'linear' is that relevance. "
                "Leave objective='auto'."
            )

    @property
    def shortcut(self) -> str | None:
        """The shortcut of the objective, if it is one term and perhaps the relevance."""
        terms = [term for term in self.terms if entry_of(term).reads != "relevance"]
        if len(terms) != 1 or not self.terms[terms[0]] or self.diversity is not None:
            return None
        return entry_of(terms[0]).shortcut

    @property
    def has_cover_term(self) -> bool:
        """Whether a term is facility location."""
        return bool(self.having("shortcut", "cover"))

    @property
    def is_relevance_alone(self) -> bool:
        """Whether it is named as the sum of the picks' relevance, and nothing else."""
        return isinstance(self.objective, str) and bool(self.having("reads", "relevance"))

    @property
    def adds_over_blocks(self) -> bool:
        """Whether one instance of it can be the sum of its values on many strata."""
        return len(self.having("adds_over_blocks")) == len(self.terms)

    def cover_terms(self, rows: RowFacts) -> tuple[float, Floats]:
        """Return the weight of the term that covers, and what each row adds by its relevance."""
        cover_term = self.having("shortcut", "cover")[0]
        return self.terms[cover_term], self.bonus(rows)

    def bonus(self, rows: RowFacts) -> Floats:
        """Return what each row adds by itself. With no relevance, a linear term gives 1."""
        linear_terms = self.having("reads", "relevance")
        weight = self.terms[linear_terms[0]] if linear_terms else 1.0
        if rows.relevance is not None:
            return weight * rows.relevance
        return np.full(len(rows.candidates), weight if linear_terms else 0.0)

    def scaled(self, relevance: Floats) -> Floats:
        """Return relevance on a scale that has no units."""
        low, high = self.score_range
        return (relevance - low) / (high - low)

    def build(self, inputs: Inputs) -> BaseObjective:
        """Return the objective, with the relevance."""
        objectives = []
        for entry in map(entry_of, self.terms):
            settings = {key: self.settings[key] for key in entry.settings if key in self.settings}
            objectives.append(entry.build(inputs, **settings))
        weights = list(self.terms.values())

        # Relevance is one more term, unless a term reads it already or `diversity` weighs it.
        is_ordered = bool(self.having("ordered"))
        relevance = inputs.rows.relevance
        if is_ordered or self.having("reads", "relevance"):
            relevance = None
        if relevance is not None and self.diversity is None:
            objectives.append(Linear(relevance))
            weights.append(1.0)

        stands_alone = weights == [1.0] or is_ordered
        objective = adopt(objectives[0]) if stands_alone else WeightedSum(objectives, weights)
        if relevance is not None and self.diversity is not None:
            scores = self.scaled(relevance)
            objective = blend(objective, scores, self.diversity, inputs.rows, inputs.constraint)
        if self.diversity is not None and self.diversity < 1:
            objective.traits = objective.traits._replace(ranks=True)
        return objective


def _read_terms(objective: Any) -> dict[Any, float]:
    """Return the terms with their weights."""
    weights = objective if isinstance(objective, Mapping) else {objective: 1.0}
    terms = {term: check_real(f"The weight of {term!r}", each) for term, each in weights.items()}
    if not any(terms.values()):
        raise ValueError(f"objective={objective!r} has no positive weight. Give it one.")

    # A term of no weight must not change the search.
    def steers_search(term: Any) -> bool:
        return entry_of(term).fills or entry_of(term).ordered

    return {term: weight for term, weight in terms.items() if weight or not steers_search(term)}


def _read_settings(given: Any, objective: Any, terms: dict[Any, float]) -> dict[str, Any]:
    """Return `objective_params`, if some term takes each of them."""
    settings = dict(given or {})
    known = sorted({name for term in terms for name in entry_of(term).settings})
    for name in settings:
        if name not in known:
            raise ValueError(
                f"objective_params has {name!r}, but objective={objective!r} takes "
                f"{known or 'no settings there'}. Remove or rename it."
            )
    return settings


def _automatic(objective: Any, lam: Any, diversity: float | None) -> Any:
    if objective != "auto":
        return objective
    if lam is not None:
        return "graph_cut"
    return "facility_location" if diversity is None else "max_min"


def entries_named_by(selector: Any) -> list[Entry]:
    """The entries of the terms that a selector names, whether or not its parameters are valid."""
    objective = _automatic(selector.objective, selector.lam, selector.diversity)
    terms = objective if isinstance(objective, Mapping) else [objective]
    return [OBJECTIVES[term] for term in terms if isinstance(term, str) and term in OBJECTIVES]


def _lam(lam: Any, rows: RowFacts, total_weight: float) -> float:
    if lam != "balanced":
        return 1.0 if lam is None else float(lam)
    if rows.full_size is None:
        raise ValueError("lam='balanced' is n / (2 * n_select), so set n_select or give a number.")
    return total_weight / (2 * min(rows.full_size, len(rows.candidates)))
