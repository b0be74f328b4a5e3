"""Inputs and a button for each procedure, and the sensors that tell what came of a command."""

from gateway.commands.corrections import is_correction
from gateway.commands.meta import describe_procedure
from gateway.config.compile_procedure import Procedure
from gateway.integrations.homeassistant import controls
from gateway.integrations.homeassistant.activity import STATES
from gateway.integrations.homeassistant.controls import Components, Config, literal
from gateway.integrations.homeassistant.forms import Form, Forms
from gateway.integrations.homeassistant.units import Units
from gateway.polling.device import Device

_INPUTS = {"number": "number", "integer": "number", "boolean": "switch", "enum": "select", "text": "text"}


def add_procedures(components: Components, device: Device, forms: Forms, units: Units) -> None:
    facts = {}
    for procedure in forms.procedures.values():
        _add_button(components, procedure)
        facts[procedure.name] = describe_procedure(device.spec, procedure, device.sources)["args"]
    for form in forms.by_name.values():
        for name in form.arguments:
            _add_input(components, form, name, facts.get(form.name, {}).get(name, {}), units)
    if forms.procedures:
        _add_progress(components, list(forms.procedures.values()))
    if any("command_topic" in config for config in components.configs.values()):
        _add_last_command(components)


def _placed(category: str, *, advanced: bool) -> Config:
    return {"entity_category": category, "enabled_by_default": False if advanced else None}


def _add_button(components: Components, procedure: Procedure) -> None:
    names, config = components.names, procedure.config
    arguments = f"value_json.arguments.get({literal(procedure.name)}, {{}})"
    attributes = ["'ticket': value_json.ticket", f"'arguments': {arguments}"]
    for key, text in (("description", config.description), ("instructions", config.instructions)):
        attributes += [f"'{key}': {literal(text)}"] if text else []
    title = procedure.title.replace(" ", ": ", 1) if is_correction(procedure) else procedure.title
    button = {
        "name": title,
        "command_topic": names.own("run", procedure.name),
        "command_template": "{{ state_attr(entity_id, 'ticket') }}",
        "json_attributes_topic": names.inputs,
        "json_attributes_template": "{{ ({" + ", ".join(attributes) + "} if value else {}) | tojson }}",
        "icon": "mdi:tune-vertical" if config.calibration else "mdi:play",
    }
    button |= _placed("config", advanced=config.advanced)
    components.add("button", f"procedures/{procedure.name}", procedure.name, button)


def _add_input(components: Components, form: Form, name: str, facts: Config, units: Units) -> None:
    names, argument = components.names, form.arguments[name]
    key = f"{form.name}/{name}"
    platform, path = _INPUTS[argument.type], f"arguments/{key}"
    if (unit := units.of(key)) is None:
        components.withhold(platform, path)
        return
    entries = f"(value_json.forms if value else {{}}).get({literal(form.name)}, {{}})"
    state = f"{entries}.get({literal(name)}, 'None')"
    config: Config = {
        "name": f"{form.title}: {argument.label or name.replace('_', ' ')}",
        "state_topic": names.inputs,
        "command_topic": names.own("enter", form.name, name),
        "icon": "mdi:form-textbox",
    }
    if platform == "number":
        # It has no device class, so it is never converted.
        config |= controls.number(
            state, controls.limits(facts.get("min"), facts.get("max")), facts.get("step")
        ) | {"unit_of_measurement": unit or None}
    elif platform == "select":
        config |= controls.select(state, argument.options or [])
    else:
        config |= controls.on_off(state) if platform == "switch" else controls.text(state, None)
    components.add(platform, path, key, config | _placed("config", advanced=form.advanced))


def _add_progress(components: Components, procedures: list[Procedure]) -> None:
    """These outlast the device, whose loss may be just what they have to tell."""
    names = components.names
    reachable = {"availability": [names.gateway_online]}
    advanced = all(procedure.config.advanced for procedure in procedures)
    status: Config = {
        "name": "Procedure status",
        "device_class": "enum",
        "options": list(STATES),
        "state_topic": names.activity,
        "value_template": "{{ value_json.status if value else 'None' }}",
        "json_attributes_topic": names.activity,
        "json_attributes_template": "{{ (value_json.details if value else {}) | tojson }}",
        "icon": "mdi:progress-wrench",
    }
    status |= reachable | _placed("diagnostic", advanced=advanced)
    components.add("sensor", "procedure_status", "procedure_status", status)
    cancel: Config = {"name": "Cancel procedure", "command_topic": names.own("cancel"), "icon": "mdi:cancel"}
    cancel |= reachable | _placed("config", advanced=advanced)
    components.add("button", "cancel_procedure", "cancel_procedure", cancel)
    if calibrations := [procedure for procedure in procedures if procedure.config.calibration]:
        last: Config = {
            "name": "Last calibration",
            "device_class": "timestamp",
            "state_topic": names.topics.of(names.device, "calibration"),
            "value_template": "{{ value_json.ts if value else 'None' }}",
        }
        last |= reachable | _placed("diagnostic", advanced=all(p.config.advanced for p in calibrations))
        components.add("sensor", "last_calibration", "last_calibration", last)


def _add_last_command(components: Components) -> None:
    config = {
        "name": "Last command",
        "state_topic": components.names.activity,
        "value_template": "{{ value_json.summary if value else 'None' }}",
        "availability": [components.names.gateway_online],
        "entity_category": "diagnostic",
        "icon": "mdi:message-text-outline",
    }
    components.add("sensor", "last_command", "last_command", config)
