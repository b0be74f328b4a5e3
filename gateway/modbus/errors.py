"""The ways in which a transaction fails."""

import shlex

from gateway.config.site import BusConfig


class ModbusError(Exception):
    pass


class NoResponse(ModbusError):
    """No answer that can be trusted. `sent` says whether the request may have reached the device."""

    def __init__(self, message: str, *, sent: bool = True, garbled: bool = False) -> None:
        super().__init__(message)
        self.sent = sent
        self.garbled = garbled


class Timeout(NoResponse):
    pass


class LinkDown(NoResponse):
    """The port or the connection failed, so the device is not to blame."""


class DeviceException(ModbusError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code:02X}")
        self.code = code


def scan_command(bus: BusConfig, *, settings_work: bool = False) -> str:
    """The `gateway scan` that reaches the same link."""
    options = {
        "--udp": bus.udp,
        f"--framing {bus.framing}": bus.framing == "ascii" or (settings_work and not bus.serial),
        "--data-bits 7": bus.data_bits == 7,
        "--stop-bits 2": bus.stop_bits == 2,
        f"--connect-delay {bus.connect_delay:g}s": bus.connect_delay,
        f"--baud {bus.baud} --parity {bus.parity}": settings_work and bus.serial,
    }
    return " ".join(
        ["gateway scan", shlex.quote(bus.address), *(option for option, on in options.items() if on)]
    )


def explain_silence(error: NoResponse, bus: BusConfig, *, everyone: bool) -> str:
    """The cause, its likely reason and the command to try next."""
    if isinstance(error, LinkDown):
        return str(error)
    if error.garbled and bus.serial:
        advice = ". Suspect the baud rate, the parity, swapped A and B wires, or two units with one id"
    elif error.garbled:
        advice = ". Suspect the framing, or the baud rate behind a converter"
    elif everyone and bus.serial:
        advice = ", nor from any other unit. Check power, wiring, baud rate and unit id"
    else:
        advice = ". Check its power and unit id"
    return f"{error}{advice}; with the gateway stopped, try: {scan_command(bus)}"
