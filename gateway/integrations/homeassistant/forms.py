"""What a person has entered for a device's procedures. It lives in memory, so a restart empties it."""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

from gateway.commands.admission import forbids
from gateway.commands.command import Refusal
from gateway.commands.corrections import is_correction, procedures_of
from gateway.config.compile_procedure import Procedure, parse_argument
from gateway.config.load import DeviceSpec
from gateway.config.procedure import Argument
from gateway.integrations.homeassistant.controls import MAX_TEXT, WIDEST
from gateway.points.values import Unfit, to_text

ENTRY_LIFE = 3600.0
CORRECTION = "correction"


@dataclass
class Form:
    """The inputs of one procedure, or of all the gateway's corrections together."""

    name: str
    title: str
    advanced: bool
    arguments: dict[str, Argument] = field(default_factory=dict)
    entries: dict[str, str | None] = field(default_factory=dict)  # None: refused, so no default steps in
    expiry: asyncio.TimerHandle | None = None

    def shown(self) -> dict[str, str]:
        defaults = {
            name: to_text(parse_argument(argument, argument.default, None))
            for name, argument in self.arguments.items()
            if argument.default is not None
        }
        return {name: text for name, text in (defaults | self.entries).items() if text is not None}


class Forms:
    def __init__(self, spec: DeviceSpec, on_change: Callable[[], None]) -> None:
        self.procedures = {
            name: procedure
            for name, procedure in procedures_of(spec.model).items()
            if forbids(spec, procedure) is None
        }
        self.by_name: dict[str, Form] = {}
        self._of: dict[str, Form] = {}
        for name, procedure in self.procedures.items():
            form = _empty_form(procedure)
            form = self._of[name] = self.by_name.setdefault(form.name, form)
            for key, argument in procedure.config.args.items():
                form.arguments.setdefault(key, argument)
        # A press must quote this. It changes with each press and connection, so an old press cannot.
        self.ticket = secrets.token_hex(6)
        self._on_change = on_change

    def renew_ticket(self) -> None:
        self.ticket = secrets.token_hex(6)
        self._on_change()

    def enter(self, form: Form, name: str, value: object) -> None:
        """Raises Refusal."""
        try:
            text = _as_entry(form.arguments[name], value)
        except Unfit as error:
            raise Refusal(error.code, f"{name}: {error}") from None
        self.set_entry(form, name, text)

    def set_entry(self, form: Form, name: str, text: str | None) -> None:
        form.entries[name] = text
        if text == "":
            del form.entries[name]
        if form.expiry:
            form.expiry.cancel()
        form.expiry = asyncio.get_running_loop().call_later(ENTRY_LIFE, self.clear, form)
        self._on_change()

    def arguments(self, procedure: str) -> dict[str, str]:
        """Raises Refusal."""
        entries = self._of[procedure].entries
        for name in self.procedures[procedure].config.args:
            if entries.get(name, "") is None:
                raise Refusal("invalid_argument", f"the last entry for {name} was refused; enter it again")
        return self._shown_for(procedure)

    def use_up(self, procedure: str) -> None:
        """A second press must not repeat a calibration. A correction's point stays, for its next step."""
        form = self._of[procedure]
        keep = ("point",) if is_correction(self.procedures[procedure]) else ()
        form.entries = {name: text for name, text in form.entries.items() if name in keep}
        self._on_change()

    def clear(self, *forms: Form) -> None:
        for form in forms:
            form.entries.clear()
        self._on_change()

    def close(self) -> None:
        self._on_change = lambda: None
        for form in self.by_name.values():
            if form.expiry:
                form.expiry.cancel()

    def payload(self) -> dict[str, object]:
        return {
            "ticket": self.ticket,
            "forms": {name: form.shown() for name, form in self.by_name.items()},
            "arguments": {name: self._shown_for(name) for name in self.procedures},
        }

    def _shown_for(self, procedure: str) -> dict[str, str]:
        wanted = self.procedures[procedure].config.args
        return {name: text for name, text in self._of[procedure].shown().items() if name in wanted}


def _empty_form(procedure: Procedure) -> Form:
    if is_correction(procedure):
        # The underscore is reserved with the prefix, so no profile's procedure has this name.
        return Form(f"{CORRECTION}_", CORRECTION.capitalize(), advanced=True)
    return Form(procedure.name, procedure.title, procedure.config.advanced)


def _as_entry(argument: Argument, value: object) -> str:
    """Only what Home Assistant can show as it is."""
    parsed = parse_argument(argument, value, None)
    if isinstance(parsed, Fraction) and abs(parsed) > WIDEST:
        raise Unfit("out_of_range", "it is too large for Home Assistant")
    text = to_text(parsed).strip()
    if len(text) > MAX_TEXT or text == "None":
        raise Unfit("invalid_value", "Home Assistant could not show it")
    return text
