# Build from the top of the repository: docker build -f deploy/Dockerfile -t forebay .

FROM python:3.11-slim AS build
COPY pyproject.toml constraints.txt README.md /source/
COPY adapters /source/adapters
COPY basin /source/basin
COPY config /source/config
COPY controller /source/controller
COPY planners /source/planners
RUN python -m venv /opt/forebay \
    && /opt/forebay/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.11-slim
COPY --from=build /opt/forebay /opt/forebay
RUN groupadd --gid 10001 forebay && useradd --uid 10001 --gid 10001 --no-create-home forebay \
    && install -d -o forebay -m 700 /var/lib/forebay /var/cache/forebay
USER 10001:10001
ENV PATH=/opt/forebay/bin:$PATH NUMBA_CACHE_DIR=/var/cache/forebay XDG_CACHE_HOME=/var/cache/forebay
VOLUME /var/lib/forebay
# The state folder says where the service listens, so this holds for any --listen, and with TLS.
HEALTHCHECK --start-period=120s CMD ["python", "-c", "from pathlib import Path; from adapters.cli.client import call; call(Path('/var/lib/forebay'), 'GET', '/healthz')"]
ENTRYPOINT ["forebay"]
