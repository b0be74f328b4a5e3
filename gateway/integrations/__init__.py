"""Home Assistant and Sparkplug B."""
