"""The procedures that calibrate a point in the gateway, for any device."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import Any

from gateway.commands.calibrations import Calibrations, is_correctable
from gateway.commands.command import Outcome
from gateway.commands.run import Run, Stop
from gateway.config.compile_procedure import CORRECTION_PREFIX, Procedure
from gateway.config.model import DeviceModel
from gateway.config.procedure import Argument, ProcedureConfig
from gateway.points.correction import Correction, Pair
from gateway.points.expression import Operand
from gateway.points.values import Unfit, as_number, decimals_of, shown
from gateway.storage.database import StorageError

_SAMPLES = 3
_SAMPLE_PAUSE = 0.2

_ACTUAL = Argument.model_construct(description="The reference value.")
_MEASURED = Argument.model_construct(description="The uncorrected reading.")
_LIVE = Argument.model_construct(
    optional=True, description="The uncorrected reading; the live one if left out."
)
_PAIRS = Argument.model_construct(type="text", description="measured:actual pairs, such as 0.1:0, 5.2:5")
_TWO_PAIRS = {"measured_1": _MEASURED, "actual_1": _ACTUAL, "measured_2": _MEASURED, "actual_2": _ACTUAL}
# Name: what it does, its further arguments, and whether it changes the correction.
_PROCEDURES: dict[str, tuple[str, dict[str, Argument], bool]] = {
    "offset": (
        "Shifts a point so that it shows the reference value.",
        {"actual": _ACTUAL, "measured": _LIVE},
        True,
    ),
    "two_point": ("Corrects a point by the line through two pairs.", _TWO_PAIRS, True),
    "table": ("Corrects a point by straight lines between up to 32 pairs.", {"pairs": _PAIRS}, True),
    "capture": (
        "Adds one pair to those that correction_apply will use.",
        {"actual": _ACTUAL, "measured": _LIVE},
        False,
    ),
    "apply": ("Corrects a point by its captured pairs.", {}, True),
    "discard": ("Forgets a point's captured pairs.", {}, False),
    "clear": ("Removes a point's correction.", {}, True),
}


@lru_cache(maxsize=2048)
def procedures_of(model: DeviceModel) -> dict[str, Procedure]:
    """The profile's procedures, then the gateway's own if any point can be corrected."""
    procedures = dict(model.procedures)
    names = [name for name, p in model.points.items() if is_correctable(p)]
    point = Argument.model_construct(type="enum", options=names, description="The point to correct.")
    for suffix, (description, args, changes) in _PROCEDURES.items() if names else ():
        config = ProcedureConfig.model_construct(
            description=description,
            args={"point": point, **args},
            calibration=changes,
            advanced=True,
            steps=[],
        )
        name = CORRECTION_PREFIX + suffix
        procedures[name] = Procedure(name, config, False, frozenset(), frozenset())
    return procedures


def is_correction(procedure: Procedure) -> bool:
    return procedure.name.startswith(CORRECTION_PREFIX)


def _parse_pairs(text: str) -> list[Pair]:
    pairs = [part.split(":") for part in re.split(r"[,;\n]", text) if part.strip()]
    if any(len(pair) != 2 for pair in pairs):
        raise Unfit("invalid_value", f"{shown(text)} is not a list like 0.1:0, 5.2:5 (with decimal points)")
    return [(as_number(measured), as_number(actual)) for measured, actual in pairs]


class CorrectionRun(Run):
    def __init__(self, *common: Any, calibrations: Calibrations) -> None:
        super().__init__(*common)
        self.calibrations = calibrations

    async def perform(self) -> Outcome:
        args, device = self.arguments(), self.access.device
        point = str(args["point"])
        before = self.calibrations.correction(device, point)
        try:
            self.check_deadline()
            correction, captures = await self._decide(point, args)
            await self.calibrations.save(device, point, correction=correction, captures=captures)
        except Stop as stop:
            return stop.outcome if stop.outcome.status == "cancelled" else stop.as_rejection()
        except Unfit as error:
            return Outcome("rejected", error.code, str(error))
        except StorageError as error:
            return Outcome(
                "failed", "storage", f"nothing has changed, because it could not be saved: {error}"
            )
        after = self.calibrations.correction(device, point)
        details = {
            "value": {"point": point, "captured": captures},
            "before": {"pairs": before},
            "after": {"pairs": after},
        }
        return Outcome("ok", details=details, before=details["before"], after=details["after"])

    async def _decide(self, point: str, args: dict[str, Operand]) -> tuple[list[Pair] | None, list[Pair]]:
        """The new correction (None for no change), and the captures that remain."""
        captured = self.calibrations.captures(self.access.device, point)
        match self.procedure.name.removeprefix(CORRECTION_PREFIX):
            case "offset":
                pairs = [await self._pair(point, args)]
            case "two_point":
                pairs = [(as_number(args[f"measured_{n}"]), as_number(args[f"actual_{n}"])) for n in (1, 2)]
            case "table":
                pairs = _parse_pairs(str(args["pairs"]))
            case "capture":
                return None, Correction([*captured, await self._pair(point, args)]).pairs
            case "apply":
                if not (pairs := captured):
                    raise Unfit(
                        "degenerate", f"nothing is captured for {point}; run correction_capture first"
                    )
            case "discard":
                return None, []
            case _:
                return [], []
        return Correction(pairs).pairs, []

    async def _pair(self, point: str, args: dict[str, Operand]) -> Pair:
        measured = as_number(args["measured"]) if "measured" in args else await self._live_reading(point)
        return measured, as_number(args["actual"])

    async def _live_reading(self, point: str) -> Fraction:
        readings = []
        self.access.device.mark(self.procedure.name, frozenset([point]))
        for number in range(1, _SAMPLES + 1):
            self.report_progress(number, _SAMPLES, f"Reading {point}")
            sample = await self.read([point])
            if point in sample.faults:
                raise Unfit("bad_reading", sample.explain(point))
            readings.append(as_number(sample.values[point]))
            await self.pause(_SAMPLE_PAUSE if number < _SAMPLES else 0)
        return round(sum(readings, Fraction()) / _SAMPLES, max(map(decimals_of, readings)) + 1)
