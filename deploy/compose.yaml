# A scheduler and two workers that share ./data:
#   docker compose -f deploy/compose.yaml run client dmcl run mock.parquet --box 125 -o result.zarr --scheduler tcp://scheduler:8786
x-dmcl: &dmcl
  image: dmcl
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  volumes:
    - ${DMCL_FOLDER:-./data}:/data

services:
  scheduler:
    <<: *dmcl
    command: [dask, scheduler]
    ports:
      - 127.0.0.1:8787:8787
  worker:
    <<: *dmcl
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GiB]
    depends_on: [scheduler]
    deploy:
      replicas: 2
  client:
    <<: *dmcl
    depends_on: [scheduler, worker]
    profiles: [client]
