"""Strategies that choose which sensors to wake."""
