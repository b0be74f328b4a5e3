# yaml-language-server: $schema=site.schema.json
# A chlorine sensor and a panel meter on one RS-485 adapter, shown in Home Assistant.
version: 1
mqtt:
  url: mqtt://127.0.0.1:1883
  username: ${MQTT_USERNAME:-}
  password: ${MQTT_PASSWORD:-}
buses:
  line1: {serial: /dev/ttyUSB0, baud: 9600, parity: none}
devices:
  pool:
    bus: line1
    unit_id: 1
    profile: fcl1210
    interval: 2s
    points:
      chlorine: {deadband: 0.02}
      ph_value: {min: 6.5, max: 8}
  tank:
    bus: line1
    unit_id: 2
    profile: panel-indicator
    points:
      pv: {unit: cm, label: Level}
homeassistant: {}
