version: 1
description: Universal-input panel meter
serial: {baud: 9600, parity: none}
# It has no identity register, so it is known by the values that its settings can take.
identify:
  - has_value(pv, sensor_type, function, peak_mode, alarm_1_mode, alarm_2_mode, alarm_3_mode, alarm_4_mode)
  - 0 <= alarm_deadband * 10 ** decimal_places <= 99
  - input_high != input_low or scale_high != scale_low

functions: [3, 6, 8]
max_read: 26
exceptions:
  2: {code: illegal_address, message: no such parameter, action: split}
  3: {code: not_in_use, message: the parameter is not in use, action: split, quality: unsupported}
  4: {code: out_of_range, message: the value is out of range}

notes:
  - A scaled write uses the meter's `decimal_places` as read just before, in case it was changed at the panel.
  - "The meter does not tell its unit. Give it in the site config, as in `points: {pv: {unit: °C}}`."
  - "`analog_output_1` and `analog_output_2` are marked as unused in the manual, so they are off."
unconfirmed:
  - "`decimal_places` also scales `scale_high`, `scale_low`, `alarm_deadband`, `output_high` and `output_low` (key `scale`)."
  - Bits 0 to 3 of `alarm_state` are alarms 1 to 4 (key `bit`).
  - The decimals of `input_high` and `input_low` are unknown, so they are raw (key `scale`).
  - The set points of the alarms have the display's range of -9999 to 9999 counts (keys `min` and `max`).

points:
  pv:
    address: 0
    type: int16
    scale: &decimals {from: decimal_places, map: {0: 1, 1: 0.1, 2: 0.01, 3: 0.001}}
    label: Process value
  decimal_places: {address: 1, type: int16, min: 0, max: 3, category: setting, writable: true}
  analog_output_1: {address: 2, type: int16, enabled: false}
  analog_output_2: {address: 3, type: int16, enabled: false}
  alarm_state: {address: 4, type: int16, advanced: true}
  alarm_1: {address: 4, bit: 0}
  alarm_2: {address: 4, bit: 1}
  alarm_3: {address: 4, bit: 2}
  alarm_4: {address: 4, bit: 3}
  peak: {address: 5, type: int16, scale: *decimals}
  alarm_1_setpoint: &displayed
    address: 6
    type: int16
    scale: *decimals
    min: {from: -9999 / 10 ** decimal_places}
    max: {from: 9999 / 10 ** decimal_places}
    category: setting
    writable: true
  alarm_2_setpoint: {<<: *displayed, address: 7}
  alarm_3_setpoint: {<<: *displayed, address: 8}
  alarm_4_setpoint: {<<: *displayed, address: 9}
  sensor_type:
    address: 10
    enum:
      {0: tc_s, 1: tc_r, 2: tc_k, 3: tc_e, 4: tc_j, 5: tc_t, 6: tc_b, 7: tc_n,
       8: pt100, 9: jpt100, 10: ma, 11: mv, 12: v, 13: two_wire}
    category: setting
    writable: true
  function: {address: 11, enum: {0: linear, 1: square_root}, category: setting, writable: true, advanced: true}
  input_high: {address: 12, type: int16, category: setting, writable: true, advanced: true}
  input_low: {address: 13, type: int16, category: setting, writable: true, advanced: true}
  scale_high: {<<: *displayed, address: 14, advanced: true, description: It may be below `scale_low`.}
  scale_low: {<<: *displayed, address: 15, advanced: true}
  sensor_adjust: {<<: *displayed, address: 16, description: Added to the reading.}
  peak_mode: {address: 17, enum: {2: high, 3: low, 4: "off"}, category: setting, writable: true}
  alarm_1_mode: &alarm_mode {address: 18, enum: {0: low, 1: high}, category: setting, writable: true}
  alarm_2_mode: {<<: *alarm_mode, address: 19}
  alarm_3_mode: {<<: *alarm_mode, address: 20}
  alarm_4_mode: {<<: *alarm_mode, address: 21}
  alarm_deadband: {<<: *displayed, address: 22, min: 0, max: {from: 99 / 10 ** decimal_places}}
  output_high: {<<: *displayed, address: 23, advanced: true, description: It may be below `output_low`.}
  output_low: {<<: *displayed, address: 24, advanced: true}

procedures:
  loopback:
    description: Tests the line. The meter sends a word back.
    advanced: true
    steps:
      - loopback: 0x1F34
  calibrate_offset:
    description: Sets `sensor_adjust` so that `pv` shows the reference value.
    instructions: Hold the sensor at a known value and wait until the reading is steady.
    calibration: true
    marks: [pv, peak]
    args:
      actual:
        min: {from: -9999 / 10 ** decimal_places}
        max: {from: 9999 / 10 ** decimal_places}
        description: The reference value.
    report: [pv, sensor_adjust]
    steps:
      - write:
          sensor_adjust: round(sensor_adjust + actual - pv, decimal_places)
