"""Runs, readings and maps, in SQLite or PostgreSQL. Every call blocks: use a worker thread."""

from orchestrator.store.database import Database
from orchestrator.store.history import History, RunRecord

__all__ = ["Database", "History", "RunRecord"]
