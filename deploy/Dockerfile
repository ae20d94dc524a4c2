# From the root of the repository:
#   docker build -f deploy/Dockerfile -t streamfit:0.2.0 .
#   docker run --read-only --cap-drop ALL -p 127.0.0.1:9748:9748 streamfit:0.2.0 demo

FROM python:3.13-slim AS build
COPY . /source
RUN python -m venv /opt/streamfit \
    && /opt/streamfit/bin/pip install --no-cache-dir '/source[otlp,avro,protobuf,holidays]'
COPY deploy/entrypoint.sh /opt/streamfit/
# A cache can be tied to its source's modification time, which a layer rounds to whole seconds.
RUN find /opt/streamfit -name '*.py' -exec touch -d 2020-01-01 {} + \
    && /opt/streamfit/bin/python -m compileall -qq -f /opt/streamfit/lib \
    && sh /opt/streamfit/entrypoint.sh --compile-kernels

FROM python:3.13-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin streamfit \
    && install -d -o 10001 -g 10001 /var/lib/streamfit
COPY --from=build /opt/streamfit /opt/streamfit
# A variable beats the configuration file: to move HTTP, set it again or give --http.
ENV PATH=/opt/streamfit/bin:$PATH STREAMFIT_HTTP=0.0.0.0:9748
USER 10001:10001
WORKDIR /var/lib/streamfit
EXPOSE 9747/tcp 9747/udp 9748/tcp 4318/tcp
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9748/healthz')"]
ENTRYPOINT ["sh", "/opt/streamfit/entrypoint.sh"]
CMD ["run", "--tcp", "0.0.0.0:9747", "--udp", "0.0.0.0:9747"]
