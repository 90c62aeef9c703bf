# make secrets; docker compose up -d --build. docs/guides/compose.md has the rest.
name: tidewatt

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  # Rotated, so that logs cannot fill the card.
  logging: { driver: local, options: { max-size: 5m, max-file: "3" } }

x-tidewatt: &tidewatt
  <<: *service
  build: .
  read_only: true
  tmpfs: [/tmp]
  # Not its health: they wait for the broker themselves. It stops after them, and so passes on
  # the parting setpoints.
  depends_on: [mosquitto]

x-site-file: &site-file
  type: bind
  source: ${TIDEWATT_SITE:-./deploy/site.toml}
  target: /etc/tidewatt/site.toml
  read_only: true
  bind: { create_host_path: false }

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    ports: ["${TIDEWATT_MQTT_BIND:-127.0.0.1}:1883:1883"]
    volumes:
      - ./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./broker/acl:/mosquitto/config/acl:ro
      - mosquitto:/mosquitto/data
    secrets: [mosquitto-hashes]
    healthcheck:
      # A refusal shows that it speaks MQTT and wants a login, with no password in `ps`.
      test: mosquitto_sub -h 127.0.0.1 -p 1883 -t health -E 2>&1 | grep -q 'not authorised'
      interval: 60s
      timeout: 10s
      start_period: 30s

  influxdb:
    <<: *service
    image: influxdb:2.7.12
    user: "1000:1000"
    ports: ["127.0.0.1:8086:8086"]
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /run/secrets/influxdb-password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /run/secrets/influxdb-token
      DOCKER_INFLUXDB_INIT_ORG: tidewatt
      DOCKER_INFLUXDB_INIT_BUCKET: tidewatt
      DOCKER_INFLUXDB_INIT_RETENTION: 400d
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    secrets: [influxdb-password, influxdb-token]
    healthcheck:
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]
      interval: 30s
      timeout: 10s
      start_period: 120s

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    ports: ["${TIDEWATT_GRAFANA_BIND:-127.0.0.1}:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
      GF_SECURITY_SECRET_KEY__FILE: /run/secrets/grafana-key
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/tidewatt/overview.json
    volumes:
      - ./dashboards/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./dashboards/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./dashboards/json:/etc/grafana/tidewatt:ro
      - grafana:/var/lib/grafana
    secrets: [grafana-password, grafana-key, influxdb-token]
    depends_on: { influxdb: { condition: service_healthy } }
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 30s
      timeout: 10s
      start_period: 180s

  gateway:
    <<: *tidewatt
    ports:
      - "${TIDEWATT_PAGE_BIND:-127.0.0.1}:8480:8480"
      - "${TIDEWATT_OCPP_BIND:-127.0.0.1}:9000:9000"
    volumes:
      - *site-file
      - gateway:/var/lib/tidewatt
      # The secrets that your own site file names, as files and as variables.
      - ./secrets/gateway:/etc/tidewatt/secrets/gateway:ro
    env_file: [{ path: secrets/gateway.env, required: false }]
    secrets: [mqtt-gateway, influxdb-token, page-password]
    stop_grace_period: 30s
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8480/healthz", timeout=5)
      interval: 30s
      timeout: 10s
      start_period: 60s

  # Plays every device that has no driver, so never beside real ones.
  simulator:
    <<: *tidewatt
    profiles: [simulator]
    command: [simulate, /etc/tidewatt/site.toml]
    volumes: [*site-file]
    secrets: [mqtt-gateway]

volumes:
  mosquitto:
  influxdb:
  influxdb-config:
  grafana:
  gateway:

secrets:
  mosquitto-hashes: { file: secrets/mosquitto-hashes }
  mqtt-gateway: { file: secrets/mqtt-gateway }
  influxdb-password: { file: secrets/influxdb-password }
  influxdb-token: { file: secrets/influxdb-token }
  grafana-password: { file: secrets/grafana-password }
  grafana-key: { file: secrets/grafana-key }
  page-password: { file: secrets/page-password }
