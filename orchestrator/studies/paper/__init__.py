"""The experiments of Sun and Chen, IEEE Signal Processing Letters 31 (2024)."""
