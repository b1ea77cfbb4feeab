"""A finished map: its cells, its layers and what is known of its quality."""
