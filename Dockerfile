FROM python:3.11.13-slim-bookworm AS base

FROM base AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY edge edge
RUN python -m venv /opt/tidewatt \
    && /opt/tidewatt/bin/pip install --no-cache-dir -c constraints.txt '.[notify]'

FROM base
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin tidewatt \
    && install -d -m 700 -o tidewatt -g tidewatt /var/lib/tidewatt
COPY --from=build /opt/tidewatt /opt/tidewatt
ENV PATH=/opt/tidewatt/bin:$PATH
USER 10001:10001
EXPOSE 8480 9000
ENTRYPOINT ["tidewatt"]
CMD ["run", "/etc/tidewatt/site.toml"]
