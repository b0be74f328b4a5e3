version: 1
description: Residual chlorine sensor
model: FCL1210
serial: {baud: 9600, parity: none}
info: {model: model, serial_number: serial_number, firmware: software_version, hardware: hardware_version}
identify: [instrument_type == 8, model == '1210']

functions: [3, 4, 6]
max_gap: 2
regions:
  input: [[0x00, 0x13]]
  # 0x1D is not listed, so no read passes over it.
  holding: [[0x00, 0x13], [0x14, 0x1C], [0x1E, 0x3B], [0x3C, 0x4F]]
exceptions:
  3: {code: too_many_registers, message: too many registers, action: split}
  4: {code: out_of_range, message: the value is out of range}
  5: {code: bad_crc, message: the sensor saw a bad CRC, action: retry}
  6: {code: read_only, message: the register is read-only}

notes:
  - Unit 255 reaches whichever sensor is on the line. Use it only when there is just one.
  - "The float view is off: `chlorine_float`, `hypochlorous_acid_float`, `electrode_signal_float` and `temperature_float`. Turn one on with `enabled: true` in the site config."
  - Calibrate the slope first, then the zero. A new slope clears the zero.
unconfirmed:
  - The slope has one decimal, as its stated range of 300 to 3000 for 30.0 to 300.0 % implies (`slope`, key `scale`).
  - The status register reads 1 at once after a calibration command. The procedures wait 1 s before they trust it.

points:
  # Each integer is followed by a register with its decimals (high byte) and its unit (low byte).
  chlorine:
    table: input
    address: 0x00
    type: int16
    scale: {from: chlorine_decimals, map: &decimals {0: 1, 1: 0.1, 2: 0.01, 3: 0.001, 4: 0.0001}}
    unit:
      from: chlorine_unit
      map: &units
        {0x00: mV, 0x01: nA, 0x02: µA, 0x03: mA, 0x04: Ω, 0x05: kΩ, 0x06: MΩ, 0x07: µS, 0x08: mS, 0x09: S,
         0x0A: pH, 0x0B: °C, 0x0C: °F, 0x0D: µg/L, 0x0E: mg/L, 0x0F: g/L, 0x10: ppb, 0x11: ppm, 0x12: ppt,
         0x13: "%", 0x14: mbar, 0x15: bar, 0x16: mmHg}
    sentinels: &range_codes {0x7FFF: over_range, 0x8000: under_range}
    description: Residual chlorine, 0 to 20 mg/L.
  chlorine_decimals: {table: input, address: 0x01, bits: [8, 15], hidden: true}
  chlorine_unit: {table: input, address: 0x01, bits: [0, 7], hidden: true}
  hypochlorous_acid:
    table: input
    address: 0x02
    type: int16
    scale: {from: hypochlorous_acid_decimals, map: *decimals}
    unit: {from: hypochlorous_acid_unit, map: *units}
    sentinels: *range_codes
  hypochlorous_acid_decimals: {table: input, address: 0x03, bits: [8, 15], hidden: true}
  hypochlorous_acid_unit: {table: input, address: 0x03, bits: [0, 7], hidden: true}
  electrode_signal:
    table: input
    address: 0x04
    type: int16
    scale: {from: electrode_signal_decimals, map: *decimals}
    unit: {from: electrode_signal_unit, map: *units}
    sentinels: *range_codes
  electrode_signal_decimals: {table: input, address: 0x05, bits: [8, 15], hidden: true}
  electrode_signal_unit: {table: input, address: 0x05, bits: [0, 7], hidden: true}
  temperature:
    table: input
    address: 0x08
    type: int16
    scale: {from: temperature_decimals, map: *decimals}
    unit: {from: temperature_unit, map: *units}
    sentinels: *range_codes
  temperature_decimals: {table: input, address: 0x09, bits: [8, 15], hidden: true}
  temperature_unit: {table: input, address: 0x09, bits: [0, 7], hidden: true}

  # The same measurements, as function 03 shows them.
  chlorine_float: {address: 0x00, type: float32, order: CDAB, unit: mg/L, enabled: false}
  hypochlorous_acid_float: {address: 0x02, type: float32, order: CDAB, unit: mg/L, enabled: false}
  electrode_signal_float: {address: 0x04, type: float32, order: CDAB, unit: mV, enabled: false}
  temperature_float:
    address: 0x08
    type: float32
    order: CDAB
    unit: °C
    sentinels: {110.1: over_range, -10.1: under_range}
    enabled: false

  zero_calibrated: {address: 0x19, bit: 0, category: diagnostic}
  slope_calibrated: {address: 0x19, bit: 1, category: diagnostic}
  offset:
    address: 0x1A
    type: int16
    scale: {from: offset_decimals, map: *decimals}
    unit: {from: offset_unit, map: *units}
    category: diagnostic
    description: The electrode's zero offset, from its calibration.
  offset_decimals: {address: 0x1B, bits: [8, 15], hidden: true}
  offset_unit: {address: 0x1B, bits: [0, 7], hidden: true}
  slope:
    address: 0x1C
    scale: 0.1
    unit: "%"
    category: diagnostic
    description: The electrode's slope, from its calibration.

  address:
    address: 0x1E
    min: 1
    max: 247
    category: setting
    writable: true
    guarded: true
    read_back: false  # it answers at the new address from then on
  baud_rate:
    address: 0x1F
    enum: {0: "1200", 1: "2400", 2: "4800", 3: "9600", 4: "19200"}
    category: setting
    writable: true
    guarded: true
    read_back: false
  temperature_compensation: {address: 0x20, enum: {0: manual, 1: auto}, category: setting, writable: true}
  # One register with two meanings.
  manual_temperature:
    address: 0x21
    type: int16
    scale: 0.1
    unit: °C
    min: -10
    max: 110
    active_when: temperature_compensation == 'manual'
    category: setting
    writable: true
  temperature_offset:
    address: 0x21
    type: int16
    scale: 0.1
    unit: °C
    min: -10
    max: 10
    active_when: temperature_compensation == 'auto'
    category: setting
    writable: true
    homeassistant: {device_class: none}  # a difference must not be converted like a temperature
  ph_compensation: {address: 0x23, type: bool, label: pH compensation, category: setting, writable: true}
  ph_value:
    address: 0x24
    scale: 0.01
    unit: pH
    min: 0
    max: 14
    label: pH value
    category: setting
    writable: true

  # The lowest hex digit of the mode means nothing.
  operating_mode:
    address: 0x40
    bits: [4, 15]
    enum: {1: measurement, 5: setting, 6: calibration}
    category: diagnostic
  mode_parameter: {address: 0x41, category: diagnostic, advanced: true}
  event: {address: 0x42, category: diagnostic, advanced: true}
  calibration_status:
    address: 0x43
    enum: {0: succeeded, 1: calibrating, 2: wrong_standard, 3: unstable_signal, 4: sensor_out_of_limits}
    category: diagnostic
  instrument_type: {address: 0x44, category: identity, advanced: true, description: 8 is a chlorine sensor.}
  model: {address: 0x45, type: bcd, as_text: true, category: identity}
  software_version: {address: 0x46, type: bcd, scale: 0.01, as_text: true, category: identity}
  hardware_version: {address: 0x47, type: bcd, scale: 0.01, as_text: true, category: identity}
  serial_number: {address: 0x48, type: hex, length: 2, category: identity}

  # What the procedures write. These registers read back as something else.
  mode_command: {address: 0x40, write_only: true, hidden: true}
  reset_command: {address: 0x41, write_only: true, hidden: true, guarded: true}
  calibration_command: {address: 0x43, write_only: true, hidden: true}

procedures:
  calibrate_slope:
    description: Calibrates the slope against a standard solution. This clears the zero.
    instructions: Put the probe in the standard solution and wait until the reading is steady.
    calibration: true
    args:
      # 0.01 mg/L would be sent as 1, which is the zero command.
      standard: {min: 0.02, max: 20, step: 0.01, unit: mg/L, description: The standard's concentration.}
    requires:
      - &idle
        check: calibration_status != 'calibrating'
        error: busy
        message: the sensor is still calibrating
    report: [slope, offset]
    busy_while: calibration_status == 'calibrating'
    steps:
      - {write: {calibration_command: standard * 100}, progress: Starting the calibration}
      - &settle {sleep: 1, progress: Waiting for the sensor}
      - &wait
        wait: calibration_status != 'calibrating'
        timeout: 190s
        message: the sensor did not finish within its 180 s
        progress: Waiting for a steady signal (up to 180 s)
      - &outcome {set: {outcome: calibration_status}, progress: Checking the outcome}
      - &standard
        check: outcome != 'wrong_standard'
        error: wrong_standard
        message: the sensor did not recognise the standard within 180 s
      - &steady
        check: outcome != 'unstable_signal'
        error: unstable_signal
        message: the signal did not settle within 180 s, or is out of range
      - &limits
        check: outcome == 'succeeded'
        error: sensor_out_of_limits
        message: the slope or offset is outside the sensor's limits; service the electrode
  calibrate_zero:
    description: Calibrates the zero. The slope must be calibrated first.
    instructions: Put the probe in water that is free of chlorine and wait until the reading is steady.
    calibration: true
    requires:
      - *idle
      - {check: slope_calibrated, error: slope_not_calibrated, message: calibrate the slope first}
    report: [slope, offset]
    busy_while: calibration_status == 'calibrating'
    steps:
      - {write: {calibration_command: 1}, progress: Starting the calibration}
      - *settle
      - *wait
      - *outcome
      - *standard
      - *steady
      - *limits
  clear_calibration:
    description: Clears the slope and the zero.
    calibration: true
    requires: [*idle]
    report: [slope, offset]
    steps:
      - write: {calibration_command: 0x7FFF}
      - wait: calibration_status != 'calibrating' and not slope_calibrated
        timeout: 190s
        every: 500ms
        message: the sensor did not clear its calibration
        progress: Waiting for the sensor
  factory_reset:
    description: Clears the calibration, restores the default settings and restarts the sensor.
    guarded: true
    calibration: true
    report: [slope, offset]
    steps:
      - write: {mode_command: 0x0050, reset_command: 0x7FFF}
      - wait: operating_mode == 'measurement'
        timeout: 30s
        message: the sensor did not come back
        progress: Waiting for the sensor to restart
