# The example warehouse in containers. docs/production.md explains it.
#
#   TWIN_TOKEN=a-secret-of-your-own docker compose -f docker/compose.yaml up --build

x-twin: &twin
  image: warehouse-twin
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 3
  start_period: 90s

services:
  broker:
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    ports: ["127.0.0.1:1883:1883"]
    healthcheck:
      <<: *checks
      test: [CMD, mosquitto_pub, -h, broker, -p, "1883", -t, health, -n]

  emulators:
    <<: *twin
    command:
      - plc-emulator
      - plant
      - --speed=5
      - --set=links.cranes.url=opc.tcp://emulators:4840
      - --set=links.conveyor.url=modbus://emulators:5020
      - --set=links.terminals.url=mqtt://broker:1883
    ports: ["127.0.0.1:4840:4840", "127.0.0.1:5020:5020"]
    depends_on:
      broker: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; [socket.create_connection(('emulators', p)) for p in (4840, 5020)]"]

  # It also serves the dashboard, /metrics and /healthz.
  controller:
    <<: *twin
    command:
      - twin
      - run
      - plant
      - --arm
      - --journal=/data/plant.journal
      - --listen=0.0.0.0:8765
      - --log-format=json
      - --set=links.cranes.url=opc.tcp://emulators:4840
      - --set=links.conveyor.url=modbus://emulators:5020
      - --set=links.terminals.url=mqtt://broker:1883
    environment:
      TWIN_TOKEN: ${TWIN_TOKEN:?set it to a secret of at least 16 characters}
    volumes: ["journal:/data"]
    ports: ["127.0.0.1:8765:8765"]
    restart: on-failure
    depends_on:
      emulators: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8765/healthz')"]

  # Whoever reaches a Dask scheduler can run code on its workers, so it too stays on loopback.
  scheduler:
    <<: *twin
    profiles: [cluster]
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
    ports: ["127.0.0.1:8786:8786"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; socket.create_connection(('scheduler', 8786))"]

  worker:
    <<: *twin
    profiles: [cluster]
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --no-dashboard, "--dashboard-address=127.0.0.1:8790"]
    deploy:
      replicas: 2
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8790/health')"]

volumes:
  journal:
