modbus:
  - name: roof
    type: tcp
    host: !secret inverter_host
    password: hunter2
    sensors:
      - name: Total yield
        device_address: !secret inverter_unit
        address: 100
        input_type: input
        data_type: uint32
        swap: word
        scale: 0.1
        precision: 1
        unit_of_measurement: kWh
        state_class: total_increasing
        scan_interval: &slow 600
      - name: Outside
        slave: !secret inverter_unit
        address: 1
        scale: 0.01
        precision: 1
      - name: Third string
        slave: !secret inverter_unit
        address: 2
        data_type: uint16
        nan_value: 0xFFFF
      - name: Model
        slave: !secret inverter_unit
        address: 3
        data_type: string
        count: 2
        scan_interval: *slow
    switches:
      - name: Backup
        slave: !secret inverter_unit
        address: 5
        command_on: 0xAA
        command_off: 0x55
        verify:
    climates:
      - name: Hall
        address: 9
template:
  - sensor: !include templates.yaml
