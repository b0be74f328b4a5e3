"""The ways in which a transaction fails."""

from gateway.config.site import BusConfig


class ModbusError(Exception):
    pass


class NoResponse(ModbusError):
    """No answer that can be trusted. `sent` says whether the request may have reached the device."""

    def __init__(self, message: str, *, sent: bool = True, garbled: bool = False) -> None:
        super().__init__(message)
        self.sent = sent
        self.garbled = garbled


class LinkDown(NoResponse):
    """The port or the connection failed, so the device is not to blame."""


class DeviceException(ModbusError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code:02X}")
        self.code = code


def explain_silence(error: NoResponse, bus: BusConfig, *, everyone: bool) -> str:
    """The cause, its likely reason and the command to try next."""
    if isinstance(error, LinkDown):
        return str(error)
    scan = f"gateway scan {bus.address}"
    if error.garbled:
        suspects = "the baud rate, the parity, swapped A and B wires, or two units with one id"
        return f"{error}. Suspect {suspects if bus.serial else 'the framing, or the baud rate'}; try: {scan}"
    if everyone and bus.serial:
        return f"{error}, nor from any other unit. Check power, wiring, baud rate and unit id; try: {scan}"
    return f"{error}. Check its power and unit id; try: {scan}"
