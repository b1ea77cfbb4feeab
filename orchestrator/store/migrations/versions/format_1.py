"""Format 1: runs with their plans, readings and maps, and the state of schedules."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _run_key() -> sa.Column[int]:
    return sa.Column("run", sa.Integer, sa.ForeignKey("runs.number", ondelete="CASCADE"), primary_key=True)


def _keys(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True) for name, kind in types.items()]


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name, kind in types.items()]


def upgrade() -> None:
    op.create_table(
        "runs",
        *_keys(number=sa.Integer),
        *_required(id=sa.Text, site=sa.Text, campaign=sa.Text, state=sa.Text, trigger=sa.Text),
        *_required(skipped=sa.Integer, started=sa.Double, attempts=sa.Integer, settings=sa.JSON),
        *_required(accepted=sa.Integer),
        *_optional(due=sa.Double, finished=sa.Double, owner=sa.Text, budget=sa.Integer),
        *_optional(method=sa.Text, rmse=sa.Double, cause=sa.Text),
        sqlite_autoincrement=True,
    )
    op.create_index("runs_by_id", "runs", ["id"], unique=True)
    op.create_index("runs_once_per_time", "runs", ["site", "campaign", "due"], unique=True)
    op.create_index("runs_by_state", "runs", ["site", "campaign", "state", "number"])
    op.create_table("rosters", *_keys(digest=sa.Text), *_required(data=sa.LargeBinary))
    op.create_table(
        "setups",
        _run_key(),
        sa.Column("roster", sa.Text, sa.ForeignKey("rosters.digest"), nullable=False),
        *_required(health=sa.LargeBinary, details=sa.JSON),
    )
    op.create_index("setups_by_roster", "setups", ["roster"])
    op.create_table(
        "batches",
        _run_key(),
        *_keys(round=sa.Integer, wave=sa.Integer),
        *_optional(probability=sa.LargeBinary),
    )
    op.create_table(
        "wakes",
        _run_key(),
        *_keys(sensor_index=sa.Integer),
        *_required(node=sa.Text, sensor=sa.Text, round=sa.Integer, wave=sa.Integer, time=sa.Double),
        *_optional(score=sa.Double, replaces=sa.Integer),
    )
    op.create_index("wakes_by_time", "wakes", ["time"])
    op.create_table(
        "readings",
        _run_key(),
        *_keys(sensor_index=sa.Integer),
        *_required(east=sa.Double, north=sa.Double, below_floor=sa.Boolean, time=sa.Double),
        *_optional(value=sa.Double),
    )
    op.create_table("maps", _run_key(), *_required(layers=sa.LargeBinary, quality=sa.JSON, report=sa.JSON))
    op.create_table(
        "schedules",
        *_keys(site=sa.Text, campaign=sa.Text),
        *_required(paused=sa.Boolean, requested=sa.Boolean),
        *_optional(handled_until=sa.Double),
    )
