# yaml-language-server: $schema=site.schema.json
# A furnace for SCADA: three kinds of link, a meter with its own points, and Sparkplug.
version: 1
mqtt: {url: "mqtt://127.0.0.1:1883", prefix: plant/furnace, publish: [telemetry]}
buses:
  line1: {serial: /dev/ttyUSB0, baud: 9600, parity: even}
  module: {tcp: "192.0.2.10:502"}
  converter: {tcp: "192.0.2.11:4196", framing: rtu, baud: 9600, connect_delay: 1s}
devices:
  flue: {bus: line1, unit_id: 1, profile: tt510, read_only: true}
  walls:
    bus: module
    profile: dam-e-rtd
    allow: [save_calibration]
    points:
      temperature_6: {span: [-200, 850]}
  pyrometer: {bus: converter, unit_id: 1, profile: hikmicro-pyrometer, interval: 200ms}
  meter:
    bus: converter
    unit_id: 2
    interval: 2s
    points:
      power: {table: input, address: 0x0C, type: float32, unit: W, deadband: 5}
      energy: {table: input, address: 0x48, type: float32, unit: kWh, counter: true, interval: 1m}
sparkplug: {group: plant, node: furnace}
http: {listen: "127.0.0.1:8080"}
