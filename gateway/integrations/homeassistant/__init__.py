"""Home Assistant, through MQTT device discovery."""

from gateway.integrations.homeassistant.extension import HomeAssistant

__all__ = ["HomeAssistant"]
