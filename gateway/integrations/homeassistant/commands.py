"""What Home Assistant sends for one device, on its way to the door."""

import time
from dataclasses import replace

from gateway.commands.command import Command, Kind, Refusal, Result
from gateway.commands.door import Door
from gateway.commands.parsing import parse_payload
from gateway.integrations.homeassistant.forms import Forms
from gateway.mqtt.connection import Incoming

FILTERS = ("set/+", "enter/+/+", "run/+", "cancel")

_RETAINED = Refusal("retained", "a retained command is never executed; send it without the retain flag")
_REDELIVERED = Refusal("redelivered", "the broker may have delivered this before; send it again")
_STALE = Refusal("stale", "the press was made before another press, or on an earlier connection; press again")


class Commands:
    def __init__(self, door: Door, device: str, forms: Forms) -> None:
        self._door, self._device, self._forms = door, device, forms

    def receive(self, levels: list[str], message: Incoming) -> None:
        if not message.payload:
            return  # someone is clearing a retained message
        match levels:
            case ["set", point]:
                self._set(self._command("write", point, message), message)
            case ["enter", form, argument]:
                self._enter(self._command("write", form, message), argument, message)
            case ["run", procedure]:
                self._run(self._command("run", procedure, message), message)
            case ["cancel"]:
                self._cancel(message)

    def _command(self, kind: Kind, target: str, message: Incoming) -> Command:
        expires = None if message.expires_in is None else time.time() + message.expires_in
        return Command(
            kind=kind, device=self._device, target=target[:200], source="homeassistant", expires=expires
        )

    def _set(self, command: Command, message: Incoming) -> None:
        try:
            _require_fresh(message)
        except Refusal as refusal:
            self._door.refuse(command, refusal)
        else:
            self._door.submit_payload(command, message.payload)

    def _enter(self, command: Command, name: str, message: Incoming) -> None:
        form = self._forms.by_name.get(command.target)
        if form is None or name not in form.arguments:
            self._door.refuse(command, Refusal("unknown_target", f"there is no input {name[:64]!r} for it"))
            return
        try:
            _require_fresh(message)
            self._forms.enter(form, name, parse_payload(command, message.payload).value)
        except Refusal as refusal:
            # A script presses the button next, and must not run with the entry before.
            self._forms.set_entry(form, name, None)
            self._door.refuse(replace(command, kind="run"), refusal)

    def _run(self, command: Command, message: Incoming) -> None:
        forms, name = self._forms, command.target

        def on_result(result: Result) -> None:
            if result["status"] not in ("running", "rejected"):
                forms.use_up(name)

        try:
            _require_fresh(message)
            if message.payload != forms.ticket.encode():
                raise _STALE
            forms.renew_ticket()
            if name in forms.procedures:  # for any other, the door has the better words
                command = replace(command, args=forms.arguments(name), reply=on_result)
        except Refusal as refusal:
            self._door.refuse(command, refusal)
        else:
            self._door.submit(command)

    def _cancel(self, message: Incoming) -> None:
        running = self._door.running(self._device)
        command = self._command("cancel", running or "cancel", message)
        if message.retained:
            self._door.refuse(command, _RETAINED)
            return
        self._forms.clear(*self._forms.by_name.values())
        if running:
            self._door.submit(command)


def _require_fresh(message: Incoming) -> None:
    if message.retained:
        raise _RETAINED
    if message.redelivered:
        raise _REDELIVERED
