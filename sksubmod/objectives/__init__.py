"""Submodular set functions: the built-in ones, and the two ways to bring your own."""

from sksubmod.objectives._base import Objective
from sksubmod.objectives._facility_location._objective import FacilityLocation
from sksubmod.objectives._feature_based import FeatureBased
from sksubmod.objectives._graph_cut import GraphCut
from sksubmod.objectives._linear import Linear
from sksubmod.objectives._log_det import LogDet
from sksubmod.objectives._saturated_coverage import SaturatedCoverage
from sksubmod.objectives._set_cover import SetCover
from sksubmod.objectives._set_function import SetFunction
from sksubmod.objectives._state import ObjectiveState
from sksubmod.objectives._weighted_sum import WeightedSum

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
