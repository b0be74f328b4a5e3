version: 1
mqtt:
  url: mqtt://mosquitto:1883
http:
  listen: "0.0.0.0:8080"  # inside the container; docker-compose.yml publishes it on loopback only
  token: ${GATEWAY_TOKEN}
buses:
  simulated: {tcp: "simulator:5020"}
  # line1: {serial: /dev/ttyUSB0, baud: 9600}
devices:
  pool: {bus: simulated, unit_id: 1, profile: fcl1210}
  furnace: {bus: simulated, unit_id: 2, profile: hikmicro-pyrometer}
  panel: {bus: simulated, unit_id: 3, profile: panel-indicator}
  controller: {bus: simulated, unit_id: 4, profile: ct-controller}
  transmitter: {bus: simulated, unit_id: 5, profile: tt510}
  rtd: {bus: simulated, unit_id: 6, profile: dam-e-rtd}
