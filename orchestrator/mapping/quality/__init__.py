"""How far a map can be trusted: its estimated error, its peaks, and what a user should know of it."""
