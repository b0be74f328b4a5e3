"""A device's results as people and automations want them, whoever sent the command."""

from gateway.commands.command import Result
from gateway.commands.corrections import procedures_of
from gateway.config.model import DeviceModel
from gateway.integrations.homeassistant.controls import MAX_TEXT
from gateway.points.values import to_text

STATES = ("idle", "running", "ok", "rejected", "failed", "unconfirmed", "cancelled")
_RENAMED = {"unknown": "unconfirmed"}  # in Home Assistant, `unknown` is the lack of a state


class Activity:
    def __init__(self) -> None:
        self.payload: dict[str, object] = {"summary": "None", "status": "idle", "details": {}}

    def note(self, model: DeviceModel, result: Result, *, busy: bool) -> None:
        """While a procedure keeps the device `busy`, another's refusal does not change the status."""
        name: str = result["target"]
        status: str = _RENAMED.get(result["status"]) or result["status"]
        procedure, point = procedures_of(model).get(name), model.points.get(name)
        progress, remark = result.get("progress", {}), result.get("error") or result.get("warning") or {}
        if status == "running":
            outcome = f"{progress['message']} ({progress['step']}/{progress['steps']})"
        elif remark:
            outcome = f"{status}: {remark['message']}"
        elif point and not procedure and result.get("value") is not None:
            outcome = f"set to {to_text(result['value'])}"
        else:
            outcome = status
        target = procedure or point
        self.payload["summary"] = f"{target.title if target else name}: {outcome}"[:MAX_TEXT]
        if procedure and (status == "running" or not busy):
            facts = {key: result[key] for key in ("ts", "value", "before", "after") if key in result}
            self.payload |= {"status": status, "details": {"procedure": name, **facts, **progress, **remark}}
