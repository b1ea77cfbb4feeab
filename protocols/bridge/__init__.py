"""Presents devices that speak their own MQTT formats as the sensors of an ordinary node."""
