"""Pure maths on arrays: choose sensors, and turn readings into a map."""

from orchestrator.mapping.catalogue import method_named, strategy_named
from orchestrator.mapping.grid import Grid
from orchestrator.mapping.interfaces import Estimate, Model, Plan, Reconstructor, Situation, Strategy
from orchestrator.mapping.planning import plan_round, rehearse
from orchestrator.mapping.radio_map import RadioMap
from orchestrator.mapping.reconstruction import reconstruct
from orchestrator.mapping.samples import Samples
from orchestrator.mapping.survey import Survey
from orchestrator.mapping.units import Unit

__all__ = [
    "Estimate",
    "Grid",
    "Model",
    "Plan",
    "RadioMap",
    "Reconstructor",
    "Samples",
    "Situation",
    "Strategy",
    "Survey",
    "Unit",
    "method_named",
    "plan_round",
    "reconstruct",
    "rehearse",
    "strategy_named",
]
