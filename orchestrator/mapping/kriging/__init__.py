"""Kriging with a fitted covariance."""

from orchestrator.mapping.kriging.method import Kriging

__all__ = ["Kriging"]
