"""Simulated Modbus devices and lines.

Written from the instruments' manuals and independent of the rest of the package, so that it cannot share
a mistake with a profile or a codec.
"""

from gateway.simulator.bank import RegisterBank, Write
from gateway.simulator.device import Device, Refusal
from gateway.simulator.faults import FAULTS, Fault, Faults
from gateway.simulator.framing import Framing, frame
from gateway.simulator.instruments import INSTRUMENTS, create
from gateway.simulator.instruments.base import Instrument
from gateway.simulator.instruments.ct_controller import CtController
from gateway.simulator.instruments.dam_e_rtd import DamERtd
from gateway.simulator.instruments.fcl1210 import Fcl1210
from gateway.simulator.instruments.hikmicro_pyrometer import HikmicroPyrometer
from gateway.simulator.instruments.panel_indicator import PanelIndicator
from gateway.simulator.instruments.tt510 import Tt510
from gateway.simulator.line import Line
from gateway.simulator.network import Endpoint, TcpServer, serve_tcp, serve_udp
from gateway.simulator.serial_port import PtyPort, serve_pty
from gateway.simulator.wire import Frame

__all__ = [
    "FAULTS",
    "INSTRUMENTS",
    "CtController",
    "DamERtd",
    "Device",
    "Endpoint",
    "Fault",
    "Faults",
    "Fcl1210",
    "Frame",
    "Framing",
    "HikmicroPyrometer",
    "Instrument",
    "Line",
    "PanelIndicator",
    "PtyPort",
    "Refusal",
    "RegisterBank",
    "TcpServer",
    "Tt510",
    "Write",
    "create",
    "frame",
    "serve_pty",
    "serve_tcp",
    "serve_udp",
]
