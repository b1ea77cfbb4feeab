"""Pure maths on arrays: choose sensors, and turn readings into a map."""

from orchestrator.mapping.catalogue import method_named, strategy_named
from orchestrator.mapping.coverage import Coverage, Hole, Share, assess_coverage
from orchestrator.mapping.data.grid import Grid
from orchestrator.mapping.data.outline import FloorPlan, Outline, Zone
from orchestrator.mapping.data.readings import Survey
from orchestrator.mapping.data.samples import Samples
from orchestrator.mapping.data.units import Unit
from orchestrator.mapping.interfaces import Estimate, Model, Plan, Reconstructor, Situation, Strategy
from orchestrator.mapping.maps.layers import Layers, Transmitter
from orchestrator.mapping.maps.prior_effect import PriorEffect
from orchestrator.mapping.maps.radio_map import RadioMap
from orchestrator.mapping.maps.scene_effect import SceneEffect
from orchestrator.mapping.priors.prior import Prior
from orchestrator.mapping.reconstruction import reconstruct
from orchestrator.mapping.sampling.planning import plan_round, rehearse
from orchestrator.mapping.scene import Scene
from orchestrator.mapping.suggesting import Suggestions, suggest

__all__ = [
    "Coverage",
    "Estimate",
    "FloorPlan",
    "Grid",
    "Hole",
    "Layers",
    "Model",
    "Outline",
    "Plan",
    "Prior",
    "PriorEffect",
    "RadioMap",
    "Reconstructor",
    "Samples",
    "Scene",
    "SceneEffect",
    "Share",
    "Situation",
    "Strategy",
    "Suggestions",
    "Survey",
    "Transmitter",
    "Unit",
    "Zone",
    "assess_coverage",
    "method_named",
    "plan_round",
    "reconstruct",
    "rehearse",
    "strategy_named",
    "suggest",
]
