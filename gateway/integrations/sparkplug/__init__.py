"""A Sparkplug B 3.0 edge node."""

from gateway.integrations.sparkplug.node import Sparkplug

__all__ = ["Sparkplug"]
