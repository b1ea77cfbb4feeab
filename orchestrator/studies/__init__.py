"""Campaigns rehearsed without a broker: comparisons of strategies, and the paper's experiments."""

from orchestrator.studies.comparing import Simulated, compare
from orchestrator.studies.comparison import Comparison

__all__ = ["Comparison", "Simulated", "compare"]
