"""The HTTP API and the dashboard of a running service."""

from orchestrator.web.listener import Listener

__all__ = ["Listener"]
