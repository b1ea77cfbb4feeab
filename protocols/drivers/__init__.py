"""What ``radiomap sensor`` measures with, and where it learns its position."""
