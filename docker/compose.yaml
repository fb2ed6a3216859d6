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

# TWIN_TOKEN may do everything. Named tokens with fewer rights go in tokens.toml, in a folder of your own.
x-tokens: &tokens
  TWIN_TOKEN: ${TWIN_TOKEN:?set it to a secret of at least 16 characters}
  TWIN_TOKENS_FILE: /etc/twin/tokens.toml

x-tokens-folder: &tokens-folder "${TWIN_TOKENS_FOLDER:-./tokens}:/etc/twin:ro"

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
    environment: *tokens
    volumes: ["journal:/data", *tokens-folder]
    ports: ["127.0.0.1:8765:8765"]
    restart: on-failure
    depends_on:
      emulators: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8765/healthz')"]

  # The example site: cranes and robots on Siemens S7, and the conveyors between them on telegrams.
  site-emulators:
    <<: *twin
    profiles: [site]
    command:
      - plc-emulator
      - site
      - --speed=5
      - --set=links.cranes.url=s7://site-emulators:1102
      - --set=links.conveyors.url=telegram://site-emulators:2000
    ports: ["127.0.0.1:1102:1102"]
    # A telegram link has one peer, so its port is neither published nor tried by this check.
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; socket.create_connection(('site-emulators', 1102))"]

  site-controller:
    <<: *twin
    profiles: [site]
    command:
      - twin
      - run
      - site
      - --arm
      - --journal=/data/site.journal
      - --listen=0.0.0.0:8766
      - --log-format=json
      - --set=links.cranes.url=s7://site-emulators:1102
      - --set=links.conveyors.url=telegram://site-emulators:2000
    environment: *tokens
    volumes: ["journal:/data", *tokens-folder]
    ports: ["127.0.0.1:8766:8766"]
    restart: on-failure
    depends_on:
      site-emulators: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8766/healthz')"]

  # The example conveyor as bare sensors and motors, for your own PLC program to drive.
  raw-io:
    <<: *twin
    profiles: [io]
    command: [plc-emulator, conveyor, --io, "--listen=0.0.0.0:8767", "--set=links.plc.url=modbus://raw-io:5021"]
    environment: *tokens
    volumes: [*tokens-folder]
    ports: ["127.0.0.1:5021:5021", "127.0.0.1:8767:8767"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import socket; [socket.create_connection(('raw-io', p)) for p in (5021, 8767)]"]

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
