"""Trains the small networks of `auto` on simulated rooms. docs/training.md has the commands."""
