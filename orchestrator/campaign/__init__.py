"""Runs one campaign over MQTT."""
