"""Where transmitters stand: the one locator, for a named transmitter and for the sources of a plain
survey."""
