"""The gateway with one protection switched off, to prove that the chaos run can fail."""

import sys

from gateway.cli.main import main
from gateway.commands.history import History
from gateway.modbus.unit import Unit
from gateway.mqtt.outbox import Outbox

PROTECTIONS = {
    "late-replies": lambda: [setattr(Unit, name, lambda *_: None) for name in ("sent", "distrust")],
    "repeated-ids": lambda: setattr(History, "first_result", lambda *_: None),
    "outbox": lambda: setattr(Outbox, "_oldest_age", lambda _: 0.0),
}

if __name__ == "__main__":
    PROTECTIONS[sys.argv.pop(1)]()
    main()
