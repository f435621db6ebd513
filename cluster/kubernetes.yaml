# A scheduler, workers and one run, over TLS. Replace `vgdist:local` with an image in which
# `pip install ".[cluster,s3]"` was run, and set the bucket.
#   cluster/by-hand.sh keys
#   kubectl create secret generic vgdist-keys --from-file="$HOME/.vgdist-keys"
#   kubectl create secret generic vgdist-s3 --from-env-file=aws.env
#   kubectl create configmap vgdist-study --from-file=study.toml
#   kubectl apply -f cluster/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata: {name: vgdist-dask}
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /keys/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /keys/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /keys/key.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /keys/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /keys/key.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /keys/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /keys/key.pem
  OMP_NUM_THREADS: "1"
---
apiVersion: v1
kind: Service
metadata: {name: vgdist-scheduler}
spec:
  selector: {app: vgdist-scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: vgdist-scheduler}
spec:
  selector: {matchLabels: {app: vgdist-scheduler}}
  template:
    metadata: {labels: {app: vgdist-scheduler}}
    spec:
      containers:
        - name: scheduler
          image: vgdist:local
          command: [dask, scheduler, --protocol, tls, --host, 0.0.0.0, --port, "8786"]
          args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom: [{configMapRef: {name: vgdist-dask}}]
          volumeMounts: [{name: keys, mountPath: /keys, readOnly: true}]
      volumes: [{name: keys, secret: {secretName: vgdist-keys}}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: vgdist-workers}
spec:
  replicas: 32
  selector: {matchLabels: {app: vgdist-worker}}
  template:
    metadata: {labels: {app: vgdist-worker}}
    spec:
      containers:
        - name: worker
          image: vgdist:local
          command: [dask, worker, "tls://vgdist-scheduler:8786", --nthreads, "1", --no-nanny]
          args: [--no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom: [{configMapRef: {name: vgdist-dask}}]
          resources: {requests: {cpu: "1", memory: 1Gi}}
          volumeMounts: [{name: keys, mountPath: /keys, readOnly: true}]
      volumes: [{name: keys, secret: {secretName: vgdist-keys}}]
---
apiVersion: batch/v1
kind: Job
metadata: {name: vgdist-run}
spec:
  backoffLimit: 10  # each new attempt resumes the store
  template:
    spec:
      restartPolicy: OnFailure
      containers:
        - name: driver
          image: vgdist:local
          command: [vgdist, run, /study/study.toml, --out, "s3://my-bucket/study.zarr"]
          args: [--scheduler, "tls://vgdist-scheduler:8786"]
          envFrom: [{configMapRef: {name: vgdist-dask}}, {secretRef: {name: vgdist-s3}}]
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: study, mountPath: /study, readOnly: true}
      volumes:
        - {name: keys, secret: {secretName: vgdist-keys}}
        - {name: study, configMap: {name: vgdist-study}}
