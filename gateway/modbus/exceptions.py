"""What exception codes mean: the specification's, unless the device's profile says otherwise."""

from gateway.config.profile import ExceptionAction, ExceptionRule, Limits

_STANDARD: dict[int, tuple[str, str, ExceptionAction]] = {
    0x01: ("illegal_function", "the device does not offer this function", "fail"),
    0x02: (
        "illegal_address",
        "no such address; it may be off by one (40001 is address 0), or in the other table",
        "split",
    ),
    0x03: ("illegal_value", "the device refuses this value or length", "split"),
    0x04: ("device_failure", "the device failed", "fail"),
    0x05: ("still_working", "the device is still working on it", "pending"),
    0x06: ("device_busy", "the device is busy", "retry"),
    0x08: ("memory_error", "the device has a memory parity error", "fail"),
    0x0A: ("no_response", "the converter has no path to the unit", "offline"),
    0x0B: ("no_response", "the unit does not answer the converter", "offline"),
}


def exception_rule(code: int, limits: Limits | None = None) -> ExceptionRule:
    if limits and code in limits.exceptions:
        return limits.exceptions[code]
    name, message, action = _STANDARD.get(code, ("device_error", "a code of the device's own", "fail"))
    return ExceptionRule.model_construct(code=name, message=message, action=action)


def explain(code: int, limits: Limits | None = None) -> str:
    return f"exception {code:02X}: {exception_rule(code, limits).message}"
