version: 1
description: Six-channel Ethernet RTD module
model: DAM-E RTD
info: {firmware: version}
identify: ["startswith(version, 'DAM-')"]

functions: [1, 2, 3, 4, 5, 6, 15, 16, 20, 21]

notes:
  - >-
    A channel whose range has no known span reads `invalid`. State the span in the site config, as in
    `points: {temperature_1: {span: [-200, 850]}}`.
  - "`adc_slope` and `adc_zero` act at once, but are lost at a power cycle until `save_calibration` has run."
unconfirmed:
  - A channel's count has its low word first, and 0 to 65535 spans its range (keys `order` and `raw_span`).
  - The spans of range codes 0x21 and 0x26 to 0x29 come from a sibling module (key `span`).
  - Sources disagree on the spans of codes 0x20, 0x25 and 0x30, so none is assumed (key `span`).
  - >-
    A record number counts bytes. If it counts registers, halve the `address` of each `file` point.
    `save_calibration` stops unless `version` proves the addressing.
  - "`adc_slope` and `adc_zero` are 32-bit numbers with the high word first (keys `type` and `order`). Saving copies their bytes as they are."

points:
  temperature_1: &temperature
    table: input
    address: 0x0100
    type: uint32
    order: CDAB
    raw_span: [0, 65535]
    span:
      from: range_1
      map: &spans
        pt100_minus100_100: [-100, 100]
        pt100_0_100: [0, 100]
        pt100_0_200: [0, 200]
        pt100_0_600: [0, 600]
        pt100_3916_minus100_100: [-100, 100]
        pt100_3916_0_100: [0, 100]
        pt100_3916_0_200: [0, 200]
        pt100_3916_0_600: [0, 600]
        cu50: [-50, 150]
        cu100: [-50, 150]
        ba1: [-200, 650]
        ba2: [-200, 650]
        g53: [-50, 150]
    precision: 3
    unit: °C
  temperature_2: {<<: *temperature, address: 0x0102, span: {from: range_2, map: *spans}}
  temperature_3: {<<: *temperature, address: 0x0104, span: {from: range_3, map: *spans}}
  temperature_4: {<<: *temperature, address: 0x0106, span: {from: range_4, map: *spans}}
  temperature_5: {<<: *temperature, address: 0x0108, span: {from: range_5, map: *spans}}
  temperature_6: {<<: *temperature, address: 0x010A, span: {from: range_6, map: *spans}}
  count_1: &count {table: input, address: 0x0100, type: uint32, order: CDAB, advanced: true}
  count_2: {<<: *count, address: 0x0102}
  count_3: {<<: *count, address: 0x0104}
  count_4: {<<: *count, address: 0x0106}
  count_5: {<<: *count, address: 0x0108}
  count_6: {<<: *count, address: 0x010A}

  range_1: &range
    address: 0x0100
    bits: [0, 7]
    enum:
      0x20: code_20
      0x21: pt100_minus100_100
      0x22: pt100_0_100
      0x23: pt100_0_200
      0x24: pt100_0_600
      0x25: code_25
      0x26: pt100_3916_minus100_100
      0x27: pt100_3916_0_100
      0x28: pt100_3916_0_200
      0x29: pt100_3916_0_600
      0x30: code_30
      0x40: cu50
      0x41: cu100
      0x42: ba1
      0x43: ba2
      0x44: g53
    category: setting
    writable: true
  range_2: {<<: *range, address: 0x0101}
  range_3: {<<: *range, address: 0x0102}
  range_4: {<<: *range, address: 0x0103}
  range_5: {<<: *range, address: 0x0104}
  range_6: {<<: *range, address: 0x0105}

  write_protection: {address: 0x8000, write_only: true, hidden: true, guarded: true}
  adc_slope: {address: 0x8001, type: uint32, label: ADC slope, category: setting, writable: true, advanced: true}
  adc_zero: {address: 0x8003, type: uint32, label: ADC zero, category: setting, writable: true, advanced: true}

  # The EEPROM.
  ip_address: {table: file, file: 0, address: 0x00, type: ipv4, label: IP address, category: identity}
  gateway: {table: file, file: 0, address: 0x04, type: ipv4, category: identity, advanced: true}
  subnet_mask: {table: file, file: 0, address: 0x08, type: ipv4, category: identity, advanced: true}
  mac_address: {table: file, file: 0, address: 0x0C, type: mac, label: MAC address, category: identity}
  version: {table: file, file: 0, address: 0x20, type: string, length: 21, category: identity}
  saved_adc_zero: &saved
    {table: file, file: 0, address: 0x80, type: uint32, category: identity, guarded: true, advanced: true}
  saved_adc_slope: {<<: *saved, address: 0x84}

procedures:
  save_calibration:
    description: Copies the live ADC zero and slope to the EEPROM.
    guarded: true
    calibration: true
    marks: []
    requires:
      - check: startswith(version, 'DAM-')
        error: wrong_addressing
        message: the version text is not where it should be, so a write could land in the wrong place
    report: [saved_adc_zero, saved_adc_slope]
    steps:
      - {write: {write_protection: 0}, progress: Lifting the write protection}
      - {write: {saved_adc_zero: adc_zero, saved_adc_slope: adc_slope}, progress: Writing the EEPROM}
      - check: saved_adc_zero == adc_zero and saved_adc_slope == adc_slope
        error: not_saved
        message: the EEPROM does not hold the live values
