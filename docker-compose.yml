# A simulated plant: `docker compose up --build`, then open http://127.0.0.1:8080
# and log in with any user name and the password `simulated-plant`.
# The broker takes anyone on this machine. Read docs/security.md before you connect a real instrument.

x-gateway: &gateway
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  simulator:
    <<: *gateway
    command: [simulate, --tcp, "0.0.0.0:5020"]
    healthcheck: {disable: true}  # the image's check asks a gateway

  gateway:
    <<: *gateway
    depends_on: [mosquitto, simulator]
    environment:
      GATEWAY_TOKEN: ${GATEWAY_TOKEN:-simulated-plant}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./deploy/compose:/config:ro
      - data:/data
    stop_grace_period: 30s
    # For a serial adapter, with the group id that `stat -c %g /dev/ttyUSB0` prints:
    # devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    # group_add: ["20"]

volumes:
  data:
