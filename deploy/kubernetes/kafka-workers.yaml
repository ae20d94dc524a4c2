# Workers that share the partitions of a Kafka topic. Their state is in Kafka, so they need no disk.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamfit-workers
data:
  streamfit.toml: |
    [kafka]
    bootstrap = "kafka:9092"
    output_topic = "streamfit-models"

    [[sources]]
    type = "kafka"
    topic = "traffic"

    [limits]
    streams = 10000  # raise the memory limit with it

    [log]
    format = "json"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamfit-workers
spec:
  replicas: 2  # more than the topic has partitions would idle
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: streamfit-workers}
  template:
    metadata:
      labels: {app.kubernetes.io/name: streamfit-workers}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9748"
    spec:
      # Time for the last checkpoint.
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      # Service links would set STREAMFIT_* variables, which the daemon reads as settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: streamfit
          image: streamfit:0.2.0  # built from deploy/Dockerfile; put your registry in front
          args: [run, --config, /etc/streamfit/streamfit.toml]
          ports:
            - {name: http, containerPort: 9748}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # A CPU limit would throttle ingest; `cpu` under [refit] bounds the fitting instead.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/streamfit, readOnly: true}
      volumes:
        - name: config
          configMap: {name: streamfit-workers}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamfit-workers
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: streamfit-workers}
---
# Each worker knows only the streams of its own partitions, so scrape the pods, not this address.
apiVersion: v1
kind: Service
metadata:
  name: streamfit-workers
spec:
  selector: {app.kubernetes.io/name: streamfit-workers}
  sessionAffinity: ClientIP
  ports:
    - {name: http, port: 9748, targetPort: http}
---
# This name has every worker's address, for `streamfit accept --url` and `streamfit delete --url`.
apiVersion: v1
kind: Service
metadata:
  name: streamfit-workers-all
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: streamfit-workers}
  ports:
    - {name: http, port: 9748, targetPort: http}
