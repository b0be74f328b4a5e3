version: 1
description: Temperature transmitter
model: TT-510
serial: {baud: 9600, parity: even}
# It has no identity register. It holds its own unit id, beside a parity code.
identify: [address == unit_id, has_value(parity)]

functions: [3, 16]
max_read: 9
max_write: 9
exceptions:
  1: {code: illegal_address, message: the address is out of range, action: split}
  2: {code: too_many_registers, message: too many registers, action: split}
  3: {code: write_protected, message: the transmitter is write-protected}

notes:
  - The register map runs to 0x18, but the manual ends after register 4. Add the others as your own points.
  - Its calibration registers are not documented. Calibrate `temperature` with the gateway's own correction.
  - A device with unit id 0 broadcasts writes to every transmitter on the line.
unconfirmed:
  - The manual lists six baud rates for seven codes, and its own example reads 17, so `baud_code` is raw (key `enum`).

points:
  temperature: {address: 0, type: int16, scale: 0.1, unit: °C}
  # After a write to one of these three, it answers only with the new setting.
  parity: &line
    address: 1
    enum: {0: no_parity, 1: odd, 2: even}
    category: setting
    writable: true
    guarded: true
    read_back: false
  address: {<<: *line, address: 2, enum: null, min: 1, max: 255}
  baud_code: {<<: *line, address: 3, enum: null, min: 0, max: 6}
  calibration_key: {address: 4, category: diagnostic, advanced: true, read_back: false}

procedures:
  unlock_calibration:
    description: Writes the key that lets the transmitter's calibration registers be changed.
    steps:
      - write: {calibration_key: 0xA5A5}
