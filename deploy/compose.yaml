# A SIMULATED farm of three turbines, with a collector, Prometheus and Grafana:
#
#   docker compose -f deploy/compose.yaml up --build
#
# Grafana is at http://127.0.0.1:3000, the fleet page at :9481 and Prometheus at :9090. Nothing has a
# password or a key, so the ports are published on loopback only.
name: edgecm-farm

x-edgecm: &edgecm
  build: ..
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s

x-daemon: &daemon
  <<: *edgecm
  command: [run]
  mem_limit: 1g

x-daemon-settings: &daemon-settings
  EDGECM_SOURCE: tcp://0.0.0.0:5555
  EDGECM_SOCKET: pull
  EDGECM_BIND: "true"
  EDGECM_INSECURE_LISTEN: "true"
  EDGECM_METRICS: 0.0.0.0:9480
  EDGECM_COLLECTOR: tcp://collector:5570
  EDGECM_BAND: low=10:999
  EDGECM_COMMISSION: "120"
  EDGECM_MIN_RPM: "600"
  EDGECM_PUBLISH_EVERY: "0"

# A time lapse: a recording of every fourth hour is sent each 1.28 s, so the turbines' calendar runs ahead.
x-daq: &daq
  <<: *edgecm
  entrypoint: [edgecm, send, --simulator=field, --socket=push, --no-bind, --sensors=2, --every=14400]
  healthcheck: {disable: true}

services:
  collector:
    <<: *edgecm
    command: [collect]
    environment:
      EDGECM_TITLE: SIMULATED farm
      EDGECM_LISTEN: tcp://0.0.0.0:5570
      EDGECM_INSECURE_LISTEN: "true"
      EDGECM_HTTP: 0.0.0.0:9481
      EDGECM_INSECURE_HTTP: "true"
    ports: ["127.0.0.1:9481:9481"]
    volumes: ["collector:/var/lib/edgecm"]

  t01:
    <<: *daemon
    environment: {<<: *daemon-settings, EDGECM_ASSET: T01}
    volumes: ["t01:/var/lib/edgecm"]
  t02:
    <<: *daemon
    environment: {<<: *daemon-settings, EDGECM_ASSET: T02}
    volumes: ["t02:/var/lib/edgecm"]
  t03:
    <<: *daemon
    environment: {<<: *daemon-settings, EDGECM_ASSET: T03}
    volumes: ["t03:/var/lib/edgecm"]

  t01-daq:
    <<: *daq
    command: ["--to=tcp://t01:5555", --seed=0]
  t02-daq:
    <<: *daq
    # Its bearing starts to fail after 40 simulated days, which take five minutes.
    command: ["--to=tcp://t02:5555", --seed=1, --fault=outer, --fault-at=3456000, --fault-growth=3456000]
  t03-daq:
    <<: *daq
    command: ["--to=tcp://t03:5555", --seed=2]

  prometheus:
    image: prom/prometheus:v2.53.4
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./farm:/etc/prometheus/targets:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    environment:
      EDGECM_PROMETHEUS_URL: http://prometheus:9090
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/edgecm/fleet.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/edgecm:ro

volumes: {collector: {}, t01: {}, t02: {}, t03: {}, prometheus: {}}
