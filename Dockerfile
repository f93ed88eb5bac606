# sirp with its drivers for PostgreSQL and S3. This file is untested: docs/operations.md says how it is meant to be used.
FROM python:3.12-slim

COPY . /opt/sirp
RUN pip install --no-cache-dir --constraint /opt/sirp/constraints.txt '/opt/sirp[postgres,s3]' \
    && useradd --create-home --uid 1000 planner \
    && install --directory --owner planner /workspace

USER planner
ENV NUMBA_CACHE_DIR=/home/planner/.cache/numba PREFECT_SERVER_ANALYTICS_ENABLED=false DO_NOT_TRACK=1
RUN sirp compile

VOLUME /workspace
WORKDIR /workspace
CMD ["sirp", "run"]
