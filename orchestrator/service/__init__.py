"""Schedules, and the long-running process that keeps them."""
