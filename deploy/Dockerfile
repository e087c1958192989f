# From the repository's root: docker build -f deploy/Dockerfile -t adaptive-monitor .
FROM python:3.11.14-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
WORKDIR /usr/src/monitor
# The dependencies have a layer of their own, so a change to the code does not fetch them again.
COPY deploy/requirements.txt ./
RUN python -m venv --without-pip /opt/monitor \
    && pip --python /opt/monitor/bin/python install --no-deps --only-binary :all: -r requirements.txt
COPY pyproject.toml README.md ./
COPY migrations migrations
COPY monitor monitor
RUN pip --python /opt/monitor/bin/python install --no-deps . \
    && pip --python /opt/monitor/bin/python check

FROM python:3.11.14-slim-bookworm
COPY --from=build /opt/monitor /opt/monitor
# A new named volume takes its owner from this folder.
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin monitor \
    && install -d -o monitor -g monitor /var/lib/monitor
ENV PATH=/opt/monitor/bin:$PATH \
    MONITOR_CONFIG=/etc/monitor/monitor.yml \
    MONITOR_DATABASE=sqlite:////var/lib/monitor/monitor.db \
    MONITOR_LISTEN=0.0.0.0:9742
# A number, because Kubernetes cannot tell from a name that it is not root.
USER 10001
WORKDIR /var/lib/monitor
VOLUME /var/lib/monitor
EXPOSE 9742
# http.client, because urllib would send the check through a proxy.
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s CMD ["python", "-I", "-c", \
    "import http.client, os; \
port = int(os.environ.get('MONITOR_LISTEN', '').rpartition(':')[2] or 9742); \
daemon = http.client.HTTPConnection('127.0.0.1', port, timeout=5); \
daemon.request('GET', '/-/healthy'); \
raise SystemExit(daemon.getresponse().status != 200)"]
ENTRYPOINT ["monitor"]
CMD ["run"]
