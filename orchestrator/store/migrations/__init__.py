"""Alembic migrations. Every released format has one, and a fixture under tests/store/fixtures."""
