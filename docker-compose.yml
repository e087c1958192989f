# docker compose up                  the daemon on deploy/config/monitor.yml
# docker compose --profile demo up   also the demo, which fills the dashboard
#
# Grafana is at http://localhost:3000. Every port is on loopback, and there is no password:
# Grafana has no accounts and Postgres has no network. See docs/deploy.md.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # it rotates; the default one grows for ever

x-daemon: &daemon
  <<: *service
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 20s  # above the config's `drain`

services:
  monitor:
    <<: *daemon
    environment:
      MONITOR_DATABASE: postgresql://monitor@/monitor?host=/var/run/postgresql
    volumes:
      # The folder, not the file: an editor saves by renaming, which a mounted file never shows.
      - ${MONITOR_CONFIG_DIR:-./deploy/config}:/etc/monitor:ro,z
      - postgres-socket:/var/run/postgresql
    ports: ["127.0.0.1:9742:9742"]
    depends_on:
      postgres:
        condition: service_healthy

  demo:
    <<: *daemon
    profiles: [demo]
    command: [demo, --duration, "off"]
    ports: ["127.0.0.1:9743:9742"]
    networks:
      default:
        # While the demo is off its name goes to the host's DNS, where .test matches nothing.
        aliases: [demo.test]

  postgres:
    <<: *service
    image: postgres:17.6-alpine
    network_mode: none  # the only way in is the socket, which only the daemon mounts
    environment:
      POSTGRES_USER: monitor
      POSTGRES_DB: monitor
      POSTGRES_HOST_AUTH_METHOD: trust
    volumes:
      - postgres-data:/var/lib/postgresql/data
      - postgres-socket:/var/run/postgresql
    healthcheck:
      # Over TCP, because the passing server that creates the database has only the socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, monitor]
      interval: 5s
      start_period: 60s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=5GB
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro,z
      - prometheus-data:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *service
    image: grafana/grafana:11.6.14
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/monitor.json
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro,z
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro,z
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro,z
      - grafana-data:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  grafana-data:
  postgres-data:
  postgres-socket:
  prometheus-data:
