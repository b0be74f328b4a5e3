"""Turns register lists and other tools' configs into profiles."""
