# The container image, and the Home Assistant add-on that config.yaml describes.
FROM python:3.13-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/gridling && /opt/gridling/bin/pip install --no-cache-dir --only-binary=:all: '/source[all]'

FROM python:3.13-slim-bookworm
COPY --from=build /opt/gridling /opt/gridling
COPY deploy/container.py /opt/gridling/
ENV PATH=/opt/gridling/bin:$PATH PYTHONUNBUFFERED=1
WORKDIR /config
ENTRYPOINT ["python", "/opt/gridling/container.py"]
