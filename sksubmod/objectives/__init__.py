"""Submodular set functions: the built-in ones, and the two ways to bring your own."""

from sksubmod.objectives._base import Objective, ObjectiveState
from sksubmod.objectives._composite import WeightedSum
from sksubmod.objectives._facility_location import FacilityLocation
from sksubmod.objectives._feature_based import FeatureBased, SetCover
from sksubmod.objectives._graph_cut import GraphCut
from sksubmod.objectives._linear import Linear
from sksubmod.objectives._log_det import LogDet
from sksubmod.objectives._saturated_coverage import SaturatedCoverage
from sksubmod.objectives._user_defined import SetFunction

__all__ = [
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "Linear",
    "LogDet",
    "Objective",
    "ObjectiveState",
    "SaturatedCoverage",
    "SetCover",
    "SetFunction",
    "WeightedSum",
]
