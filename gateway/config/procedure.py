"""A procedure as it is written in a profile."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gateway.config.fields import (
    Duration,
    Formula,
    Model,
    Name,
    Number,
    OneOrMore,
    Text,
    Timeout,
    Word,
    one_of,
)
from gateway.config.point import NumberSetting, TextSetting
from gateway.config.validation import KeyFault

ArgumentType = Literal["number", "integer", "boolean", "enum", "text"]
Names = Annotated[list[Name], OneOrMore]

# Each action, with the keys that only it takes.
ACTIONS = {
    "write": ("together",),
    "read": (),
    "set": (),
    "check": ("error",),
    "wait": ("timeout", "every", "error"),
    "sleep": (),
    "loopback": (),
}


class Argument(Model):
    type: Annotated[ArgumentType, one_of(ArgumentType)] = "number"
    min: NumberSetting | None = None
    max: NumberSetting | None = None
    step: Number | None = None
    """The value must be a multiple of this."""
    unit: TextSetting | None = None
    options: list[Text] | None = None
    """The choices of an enum."""
    default: Text | None = None
    optional: bool = False
    """It may be left out, though it has no default."""
    label: Text | None = None
    description: Text = ""

    @model_validator(mode="after")
    def _keys_fit_type(self) -> Self:
        if (self.type == "enum") != bool(self.options):
            raise KeyFault("options", "`type: enum` and `options` go together; give both or neither")
        if self.step is not None and self.step <= 0:
            raise KeyFault("step", "must be above 0")
        for key in ("min", "max", "step"):
            if getattr(self, key) is not None and self.type not in ("number", "integer"):
                raise KeyFault(key, "applies only to numbers; remove it")
        return self


class Step(Model):
    write: dict[Name, Text] | None = None
    """Point to enum label or expression, written in this order."""
    together: bool = False
    """Write these neighbouring registers in one request."""
    read: Names | None = None
    """Points to add to the result."""
    set: dict[Name, Formula] | None = None
    """Variables to compute. They are part of the result."""
    check: Formula | None = None
    """Fail unless this is true."""
    wait: Formula | None = None
    """Read again and again until this is true."""
    timeout: Timeout | None = None
    every: Timeout = 1.0
    sleep: Formula | None = None
    """Seconds."""
    loopback: Word | None = None
    """Send this word with function 08 and expect it back."""

    when: Formula | None = None
    """Skip the step unless this is true."""
    error: Name | None = None
    """The code of a failed check or wait."""
    message: Text = ""
    """Explains a failed check or wait."""
    progress: Text = ""
    """Shown while the step runs."""

    @property
    def action(self) -> str:
        return next(action for action in ACTIONS if getattr(self, action) is not None)

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(getattr(self, action) is not None for action in ACTIONS) != 1:
            raise ValueError(f"a step needs exactly one of {', '.join(ACTIONS)}")
        for key in ("together", "timeout", "every", "error"):
            if key in self.model_fields_set and key not in ACTIONS[self.action]:
                raise KeyFault(key, f"does not apply to a `{self.action}` step; remove it")
        if self.wait is not None and self.timeout is None:
            raise KeyFault("timeout", "a wait needs a `timeout`, such as 30s")
        return self


class ProcedureConfig(Model):
    label: Text | None = None
    description: Text = ""
    instructions: Text = ""
    """What a person must do before it starts."""
    enabled: bool = True
    guarded: bool = False
    """Refused unless the device's `allow` names it."""
    advanced: bool = False
    calibration: bool = False
    """Its success is the device's last calibration."""
    marks: Names | None = None
    """Points that are `calibrating` while it runs. For a calibration, every measurement by default."""
    busy_while: Formula | None = None
    """If it is cancelled or interrupted, the marks stay while this is true."""
    hold: Duration = 0.0
    """The marks stay this long after it ends."""
    args: dict[Name, Argument] = {}
    requires: list[Step] = []
    """Checks that are made before anything is written."""
    report: Names = []
    """Points that are read before and after."""
    steps: list[Step] = Field(min_length=1, max_length=200)
    cleanup: list[Step] = Field([], alias="finally", max_length=200)
    """Steps that always run once the first step has begun."""
