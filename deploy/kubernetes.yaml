# For the Dask Kubernetes operator. Push the image of deploy/Dockerfile where the cluster can pull it,
# and put the catalogue on a ReadWriteMany volume claimed as dmcl-data.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dmcl
spec:
  job:
    spec:
      restartPolicy: OnFailure  # the same command resumes
      securityContext: &owner {fsGroup: 1000}  # which lets the image's user write to the volume
      containers:
        - name: job
          image: dmcl
          command: [sh, -c]
          args:
            - dmcl run mock.parquet --box 125 -o result.zarr --scheduler "$DASK_SCHEDULER_ADDRESS"
          volumeMounts: &mounts
            - {name: data, mountPath: /data}
      volumes: &volumes
        - name: data
          persistentVolumeClaim: {claimName: dmcl-data}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          securityContext: *owner
          containers:
            - name: worker
              image: dmcl
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GiB]
              resources:
                limits: {cpu: "1", memory: 2Gi}
              volumeMounts: *mounts
          volumes: *volumes
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: dmcl
              args: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: dmcl
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
