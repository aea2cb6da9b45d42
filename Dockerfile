FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/sealedlot \
    && /opt/sealedlot/bin/pip install --no-cache-dir --constraint constraints.txt '.[postgres]'

FROM python:3.11-slim
COPY --from=build /opt/sealedlot /opt/sealedlot
# A new volume takes its owner and mode from the folder that it is mounted on.
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin sealedlot \
    && install --directory --owner sealedlot --group sealedlot --mode 700 /data /keys /checkpoints
ENV PATH=/opt/sealedlot/bin:$PATH \
    SEALEDLOT_HOME=/data
USER 10001
WORKDIR /data
# The key and the checkpoints stay here unless settings move them: in an unnamed volume they would be lost.
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=30s \
    CMD ["python", "-c", "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
ENTRYPOINT ["sealedlot"]
CMD ["serve", "--host", "0.0.0.0"]
