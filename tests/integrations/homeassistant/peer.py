"""A real Home Assistant, run by its own Python. It answers one JSON request a line."""

import asyncio
import json
import logging
import sys

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.auth import auth_manager_from_config
from homeassistant.components.network import util as network
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM

network.async_get_source_ip = lambda _target: "127.0.0.1"  # it would open a socket toward a public address


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        if record.name.startswith("homeassistant"):
            self.lines.append(f"{record.name}: {self.format(record)}"[:2000])


def is_not_about_itself(record):
    """This release warns of its own code whenever discovery makes it load two platforms at once."""
    return "calls async_forward_entry_setups for integration mqtt" not in record.getMessage()


async def boot(options):
    hass = core.HomeAssistant(options["folder"])
    loader.async_setup(hass)
    hass.config.skip_pip = True
    if options.get("fahrenheit"):
        hass.config.units = US_CUSTOMARY_SYSTEM
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth_manager_from_config(hass, [], [])
    config = {"http": {"server_host": ["127.0.0.1"], "server_port": options["http_port"]}}
    for domain in ("http", "mqtt"):
        assert await async_setup_component(hass, domain, config), domain
    if not hass.config_entries.async_entries("mqtt"):
        entry = config_entries.ConfigEntry(
            domain="mqtt", title="broker", source="user", version=1, minor_version=2, unique_id=None,
            data={"broker": "127.0.0.1", "port": options["broker_port"]}, options={},
            discovery_keys={}, subentries_data=None,
        )  # fmt: skip
        await hass.config_entries.async_add(entry)
    await hass.async_start()
    return hass


class Requests:
    def __init__(self, hass, complaints):
        self.hass, self._complaints, self._history = hass, complaints, {}
        hass.bus.async_listen("state_changed", self._note)

    @core.callback
    def _note(self, event):
        if state := event.data["new_state"]:
            unit = state.attributes.get("unit_of_measurement")
            self._history.setdefault(state.entity_id, []).append([state.state, unit])

    async def entities(self):
        found = {}
        for entry in entity_registry.async_get(self.hass).entities.values():
            state = self.hass.states.get(entry.entity_id)
            found[entry.entity_id] = {
                "state": state.state if state else None,
                "unique_id": entry.unique_id,
                "category": entry.entity_category,
                "disabled": entry.disabled,
                "precision": entry.options.get("sensor", {}).get("suggested_display_precision"),
                **(state.attributes if state else {}),
            }
        return found

    async def devices(self):
        keys = ("name", "manufacturer", "model", "serial_number", "sw_version", "hw_version")
        entries = device_registry.async_get(self.hass).devices.values()
        return [{key: getattr(entry, key) for key in keys} for entry in entries]

    async def call(self, entity_id, service, **data):
        domain = entity_id.partition(".")[0]
        await self.hass.services.async_call(domain, service, {"entity_id": entity_id, **data}, blocking=True)

    async def enable_all(self):
        registry = entity_registry.async_get(self.hass)
        for entry in list(registry.entities.values()):
            registry.async_update_entity(entry.entity_id, disabled_by=None)
        await self.hass.config_entries.async_reload(
            self.hass.config_entries.async_entries("mqtt")[0].entry_id
        )

    async def history(self, entity_id):
        return self._history.get(entity_id, [])

    async def complaints(self):
        return self._complaints.lines

    async def classes(self):
        from homeassistant.components import binary_sensor, number, sensor, switch

        return {
            "sensor": sensor.const.DEVICE_CLASS_UNITS,
            "number": number.const.DEVICE_CLASS_UNITS,
            "state_classes": sensor.const.DEVICE_CLASS_STATE_CLASSES,
            "binary_sensor": binary_sensor.DEVICE_CLASSES,
            "switch": switch.DEVICE_CLASSES,
        }


def answer(value):
    print(json.dumps(value, default=lambda other: list(other) if isinstance(other, set) else str(other)))
    sys.stdout.flush()


async def main():
    complaints = Complaints()
    logging.basicConfig(level=logging.WARNING, handlers=[complaints, logging.StreamHandler()])
    logging.getLogger("homeassistant.helpers.frame").addFilter(is_not_about_itself)
    hass = await boot(json.loads(sys.argv[1]))
    requests = Requests(hass, complaints)
    answer({"result": "ready"})
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, arguments = json.loads(line)
        try:
            answer({"result": await getattr(requests, name)(**arguments)})
        except Exception as error:
            answer({"error": repr(error)})
    await hass.async_stop()


if __name__ == "__main__":
    asyncio.run(main())
