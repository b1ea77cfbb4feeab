"""Maps by low-rank matrix completion."""

from orchestrator.mapping.completion.assisted import AssistedCompletion
from orchestrator.mapping.completion.methods import NuclearNorm, SingularValueThresholding

__all__ = ["AssistedCompletion", "NuclearNorm", "SingularValueThresholding"]
