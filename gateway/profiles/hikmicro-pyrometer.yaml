version: 1
description: Infrared pyrometer
manufacturer: HIKMICRO
# It has no identity register, so it is known by its range and its emissivity.
identify: [range_low < range_high, 0.1 <= emissivity <= 1.1, 1 <= response_time <= 10000]

functions: [3, 4, 16]
max_write: 120
silence: 4
regions:
  # A temperature out of range fails its whole read, so the range has a read of its own.
  input: [[0x0230, 0x0231], [0x0232, 0x0233]]
  # 0x0222 and 0x0236 are not listed.
  holding: [[0x0200, 0x0221], [0x0223, 0x0235], [0x0237, 0x02F8]]
exceptions:
  0x0C: {code: under_range, message: the temperature is below the range, quality: under_range}
  0x0D: {code: over_range, message: the temperature is above the range, quality: over_range}
  0x0E: {code: restart_needed, message: the pyrometer needs a restart, action: accepted}

notes:
  - It speaks RTU and Modbus TCP. Its factory line settings are not in the manual.
  - An output calibration's `before` shows the output that was selected then. This output's is in the result's `value`.
  - Exception 06 (busy) can be permanent, as for an address that is written while DHCP is on. The bus's `retries` bounds the tries.
  - A write that needs a restart ends `ok` with the warning `restart_needed`, and with the value that was read back.
unconfirmed:
  - "`range_low` and `range_high`, and so every temperature, are in °C (key `unit`)."
  - "`attenuation_threshold_enabled` holds 0xFF00 for true, as the other booleans do (key `true_value`)."
  - "`compensation_bias` and `dac_bias` are two's complement, though they are listed as unsigned (key `type`)."
  - "`peak_hold_duration` has no stated unit (key `unit`)."
  - The DAC registers show the output that `dac_channel` selects, and the procedures select it first (key `steps`).

points:
  temperature: {table: input, address: 0x0230, type: uint32, scale: 0.001, unit: °C}
  range_low: {table: input, address: 0x0232, unit: °C, category: diagnostic}
  range_high: {table: input, address: 0x0233, unit: °C, category: diagnostic}

  measurement_mode: &choice
    address: 0x0200
    enum: &colors {1: one_color, 2: two_color}
    sentinels: {0: unsupported}
    category: setting
    writable: true
  emissivity: &number {address: 0x0201, scale: 0.001, min: 0.1, max: 1.1, category: setting, writable: true}
  slope: {<<: *number, address: 0x0202, min: 0.85, max: 1.15}
  signal_attenuation: {<<: *number, address: 0x0203, scale: 1, unit: "%", min: 0, max: 100, advanced: true}
  transmittance: {<<: *number, address: 0x0204, min: 0.05, max: 2}
  attenuation_threshold_enabled: &switch
    {address: 0x0205, type: bool, true_value: 0xFF00, category: setting, writable: true, advanced: true}
  attenuation_threshold: {<<: *number, address: 0x0206, scale: 1, min: 0, max: 100, advanced: true}

  response_time: {<<: *number, address: 0x0210, type: uint32, scale: 1, unit: ms, min: 1, max: 10000}
  averaging_enabled: {<<: *switch, address: 0x0212}
  averaging_count: {<<: *number, address: 0x0213, scale: 1, min: 1, max: 255, advanced: true}
  filter_enabled: {<<: *switch, address: 0x0214}
  filter_mode: &rare_choice {<<: *choice, address: 0x0215, enum: {1: hold, 2: reset}, advanced: true}
  filter_high: &in_range
    address: 0x0216
    scale: 0.1
    unit: °C
    min: {from: range_low}
    max: {from: range_high}
    category: setting
    writable: true
    advanced: true
  filter_low: {<<: *in_range, address: 0x0217}
  peak_hold_enabled: {<<: *switch, address: 0x0218}
  peak_hold_mode: {<<: *rare_choice, address: 0x0219, enum: {1: peak, 2: valley}}
  peak_hold_duration: {<<: *number, address: 0x021A, type: uint32, scale: 1, min: 1, max: 1800000, advanced: true}
  output_time_mode: {<<: *rare_choice, address: 0x021C, enum: {1: average, 2: peak}}

  alarm_high: {<<: *in_range, address: 0x0220, advanced: false}
  alarm_low: {<<: *in_range, address: 0x0221, advanced: false}
  internal_temperature_limit: {<<: *in_range, address: 0x0223, min: 40, max: 65}

  output_1_mode: &output_mode
    <<: *rare_choice
    address: 0x0230
    enum: {1: 4_20_ma, 2: 0_20_ma, 5: 4_20_ma_saturation_alarm, 6: 4_20_ma_alarm}
  output_1_start: {<<: *in_range, address: 0x0231}
  output_1_end: {<<: *in_range, address: 0x0232}
  output_2_mode: {<<: *output_mode, address: 0x0233}
  output_2_start: {<<: *in_range, address: 0x0234}
  output_2_end: {<<: *in_range, address: 0x0235}
  output_1_alarm_mode: &alarm_mode {<<: *rare_choice, address: 0x0237, enum: {1: low_current, 2: high_current}}
  output_1_alarm_source: &alarm_source
    <<: *rare_choice
    address: 0x0238
    enum:
      {1: lens_contamination, 2: target_too_hot, 3: target_too_cold, 4: internal_temperature, 5: f_type_fault,
       6: attenuation}
  output_2_alarm_source: {<<: *alarm_source, address: 0x0239}
  output_2_alarm_mode: {<<: *alarm_mode, address: 0x023A}
  alarm_1_enabled: {<<: *switch, address: 0x023B}
  relay_mode:
    <<: *rare_choice
    address: 0x023C
    enum: {1: normally_closed, 2: normally_open, 3: always_closed, 4: always_open}

  simulation_mode: {<<: *rare_choice, address: 0x0240, enum: {1: current, 2: temperature}}
  simulation_enabled: {<<: *switch, address: 0x0241}
  simulation_value:
    <<: *in_range
    address: 0x0242
    type: uint32
    scale: 0.01
    unit: {from: simulation_mode, map: {current: mA, temperature: °C}}
    min: {from: "0 if simulation_mode == 'current' else range_low"}
    max: {from: "22 if simulation_mode == 'current' else range_high"}
  output_1_enabled: {<<: *switch, address: 0x0244}
  output_2_enabled: {<<: *switch, address: 0x0245}
  output_1_source: {<<: *rare_choice, address: 0x0246, enum: *colors}
  output_2_source: {<<: *rare_choice, address: 0x0247, enum: *colors}
  output_1_alarm_high: {<<: *in_range, address: 0x0248}
  output_1_alarm_low: {<<: *in_range, address: 0x0249}
  output_2_alarm_high: {<<: *in_range, address: 0x024A}
  output_2_alarm_low: {<<: *in_range, address: 0x024B}

  compensation_enabled: {<<: *switch, address: 0x0250, advanced: false}
  compensation_mode: {<<: *rare_choice, address: 0x0251, enum: {1: direct, 2: one_point, 3: two_point}}
  compensation_gain: {<<: *number, address: 0x0252, scale: 0.01, min: 0, max: 2, advanced: true}
  compensation_bias:
    {<<: *in_range, address: 0x0253, type: int16, min: -200, max: 200, homeassistant: {device_class: none}}
  compensation_measured_1: {<<: *in_range, address: 0x0254}
  compensation_actual_1: {<<: *in_range, address: 0x0255}
  compensation_measured_2: {<<: *in_range, address: 0x0256}
  compensation_actual_2: {<<: *in_range, address: 0x0257}
  compensation_calculate: {address: 0x0258, write_only: true, hidden: true}
  compensation_source: {<<: *rare_choice, address: 0x0259, enum: *colors}

  dac_enabled: {<<: *switch, address: 0x0280}
  # Not the numbers of compensation_mode.
  dac_mode: {<<: *rare_choice, address: 0x0281, enum: {1: one_point, 2: two_point, 3: direct}}
  dac_gain: &dac {<<: *number, address: 0x0282, type: uint32, min: 0.8, max: 1.25, advanced: true}
  dac_bias: {<<: *dac, address: 0x0284, type: int32, unit: mA, min: -1, max: 1}
  dac_measured_1: &current {<<: *dac, address: 0x0286, unit: mA, min: 0, max: 20}
  dac_actual_1: {<<: *current, address: 0x0288}
  dac_measured_2: {<<: *current, address: 0x028A}
  dac_actual_2: {<<: *current, address: 0x028C}
  dac_channel: {<<: *number, address: 0x028E, scale: 1, min: 1, max: 2, advanced: true}
  dac_calculate: {address: 0x028F, write_only: true, hidden: true}

  preset_number: {address: 0x02A0, min: 1, max: 10, write_only: true, hidden: true}
  preset_action: {address: 0x02A1, enum: {0: apply, 1: update, 2: reset}, write_only: true, hidden: true}

  dhcp: {<<: *switch, address: 0x02BC, label: DHCP, guarded: true}
  # The first octet is in the low byte.
  ip_address: &network
    {address: 0x02BD, type: ipv4, order: BADC, category: setting, writable: true, guarded: true, advanced: true}
  subnet_mask: {<<: *network, address: 0x02BF}
  gateway: {<<: *network, address: 0x02C1}
  port: {<<: *number, address: 0x02C3, scale: 1, min: 1024, max: 65535, guarded: true, advanced: true}

  restart_command: {address: 0x02F9, write_only: true, hidden: true, guarded: true}

procedures:
  calibrate_one_point:
    description: Corrects the temperature by one pair of values.
    instructions: Aim at a reference. Note what the pyrometer shows with compensation off, and the true temperature.
    calibration: true
    args:
      measured: &degrees {min: {from: range_low}, max: {from: range_high}, step: 0.1, unit: °C}
      actual: *degrees
    report: &compensation [compensation_enabled, compensation_mode, compensation_gain, compensation_bias]
    steps:
      - write: {compensation_mode: one_point, compensation_measured_1: measured, compensation_actual_1: actual}
      - &calculate {write: {compensation_calculate: 1, compensation_enabled: true}, progress: Calculating}
  calibrate_two_point:
    description: Corrects the temperature by two pairs of values.
    instructions: For two references, note what the pyrometer shows with compensation off, and the true temperature.
    calibration: true
    args: {measured_1: *degrees, actual_1: *degrees, measured_2: *degrees, actual_2: *degrees}
    requires:
      - &distinct
        check: (measured_2 - measured_1) * (actual_2 - actual_1) > 0
        error: degenerate
        message: the two points must differ, and in the same direction
    report: *compensation
    steps:
      - write:
          compensation_mode: two_point
          compensation_measured_1: measured_1
          compensation_actual_1: actual_1
          compensation_measured_2: measured_2
          compensation_actual_2: actual_2
      - *calculate
  set_compensation:
    description: Corrects the temperature by a gain and a bias.
    calibration: true
    args:
      gain: {min: 0, max: 2, step: 0.01}
      bias: {min: -200, max: 200, step: 0.1, unit: °C}
    report: *compensation
    steps:
      - write: {compensation_mode: direct, compensation_gain: gain, compensation_bias: bias}
      - write: {compensation_enabled: true}

  calibrate_output_one_point:
    description: Corrects an analog output by one pair of currents.
    calibration: true
    advanced: true
    marks: []
    args:
      output: &output {type: integer, min: 1, max: 2}
      measured: &milliamps {min: 0, max: 20, step: 0.001, unit: mA}
      actual: *milliamps
    report: &dac_state [dac_channel, dac_enabled, dac_mode, dac_gain, dac_bias]
    steps:
      - &select {write: {dac_channel: output}}
      - &note {set: {gain_before: dac_gain, bias_before: dac_bias}}
      - write: {dac_mode: one_point, dac_measured_1: measured, dac_actual_1: actual}
      - &calculate_dac {write: {dac_calculate: 1, dac_enabled: true}, progress: Calculating}
  calibrate_output_two_point:
    description: Corrects an analog output by two pairs of currents.
    calibration: true
    advanced: true
    marks: []
    args:
      {output: *output, measured_1: *milliamps, actual_1: *milliamps, measured_2: *milliamps, actual_2: *milliamps}
    requires: [*distinct]
    report: *dac_state
    steps:
      - *select
      - *note
      - write:
          dac_mode: two_point
          dac_measured_1: measured_1
          dac_actual_1: actual_1
          dac_measured_2: measured_2
          dac_actual_2: actual_2
      - *calculate_dac
  set_output_compensation:
    description: Corrects an analog output by a gain and a bias.
    calibration: true
    advanced: true
    marks: []
    args:
      output: *output
      gain: {min: 0.8, max: 1.25, step: 0.001}
      bias: {min: -1, max: 1, step: 0.001, unit: mA}
    report: *dac_state
    steps:
      - *select
      - *note
      - write: {dac_mode: direct, dac_gain: gain, dac_bias: bias}
      - write: {dac_enabled: true}

  apply_preset:
    description: Loads a preset's settings.
    advanced: true
    args: &preset {preset: {type: integer, min: 1, max: 10}}
    steps: [{write: {preset_number: preset, preset_action: apply}, together: true}]
  update_preset:
    description: Stores the current settings in a preset.
    advanced: true
    args: *preset
    steps: [{write: {preset_number: preset, preset_action: update}, together: true}]
  reset_preset:
    description: Restores a preset's defaults.
    advanced: true
    args: *preset
    steps: [{write: {preset_number: preset, preset_action: reset}, together: true}]

  simulate_output:
    description: Holds the analog outputs at a value for a while. Simulation is always switched off afterwards.
    instructions: Whatever is wired to the outputs will act on the simulated value.
    advanced: true
    marks: [temperature]  # the manual leaves open whether the reading is simulated too
    busy_while: simulation_enabled
    args:
      mode: {type: enum, options: [current, temperature], default: current}
      value: {min: 0, step: 0.01, description: "In mA, up to 22, or in °C within the range."}
      seconds: {min: 0.1, max: 3600, unit: s, default: 10}
    requires:
      - check: value <= 22 if mode == 'current' else range_low <= value <= range_high
        error: out_of_range
        message: the value is outside the range of this mode
    steps:
      - write: {simulation_mode: mode, simulation_value: value, simulation_enabled: true}
      - {sleep: seconds, progress: Simulating}
    finally:
      - {write: {simulation_enabled: false}, progress: Switching the simulation off}

  set_network:
    description: Switches DHCP off and sets a fixed address. It applies after a restart.
    guarded: true
    advanced: true
    args:
      address: {type: text}
      mask: {type: text}
      router: {type: text}
    report: [dhcp, ip_address, subnet_mask, gateway]
    steps:
      - {write: {dhcp: false}, when: dhcp}
      - {write: {ip_address: address, subnet_mask: mask, gateway: router}, together: true}
  restart:
    description: Restarts the pyrometer.
    guarded: true
    steps:
      - write: {restart_command: 1}
