"""The gateway with one protection switched off, to prove that the chaos run can fail."""

import sys

from gateway.cli.main import main
from gateway.commands.history import History
from gateway.modbus.unit import Unit
from gateway.mqtt import outbox

PROTECTIONS = {
    "late-replies": lambda: setattr(Unit, "sent", lambda *_: None),
    "repeated-ids": lambda: setattr(History, "first_result", lambda *_: None),
    "outbox": lambda: setattr(outbox, "SPILL_AFTER", 3600),
}

if __name__ == "__main__":
    PROTECTIONS[sys.argv.pop(1)]()
    main()
