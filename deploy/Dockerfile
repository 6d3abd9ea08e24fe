# From the project's root: docker build -f deploy/Dockerfile -t dmcl .
FROM python:3.12-slim

COPY pyproject.toml README.md /source/
COPY dmcl /source/dmcl
RUN pip install --no-cache-dir "/source[s3]" && useradd --create-home --uid 1000 --user-group dmcl

USER dmcl
WORKDIR /data
CMD ["dmcl", "--help"]
