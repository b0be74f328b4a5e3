# yaml-language-server: $schema=site.schema.json
# Every built-in instrument, with no hardware and no broker of your own. First start:
#   gateway simulate --pty /tmp/line1
version: 1
mqtt: {url: embedded}
buses:
  line1: {serial: /tmp/line1}
devices:
  pool: {bus: line1, unit_id: 1, profile: fcl1210}
  furnace: {bus: line1, unit_id: 2, profile: hikmicro-pyrometer}
  panel: {bus: line1, unit_id: 3, profile: panel-indicator}
  controller: {bus: line1, unit_id: 4, profile: ct-controller}
  transmitter: {bus: line1, unit_id: 5, profile: tt510}
  rtd: {bus: line1, unit_id: 6, profile: dam-e-rtd}
http: {}
