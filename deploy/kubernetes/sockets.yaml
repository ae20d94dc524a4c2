# One daemon that takes lines over TCP and UDP, with its state on a volume.
# Every pod in the cluster can reach it: add a NetworkPolicy, or see config/secure.toml.
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamfit
data:
  streamfit.toml: |
    [[sources]]
    type = "tcp"
    address = "0.0.0.0:9747"

    [[sources]]
    type = "udp"
    address = "0.0.0.0:9747"

    [state]
    directory = "/var/lib/streamfit"

    [limits]
    streams = 10000  # raise the memory limit with it

    [log]
    format = "json"
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamfit
spec:
  replicas: 1  # a second would split each stream's samples; scale out with Kafka instead
  serviceName: streamfit
  selector:
    matchLabels: {app.kubernetes.io/name: streamfit}
  template:
    metadata:
      labels: {app.kubernetes.io/name: streamfit}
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
            - {name: lines-tcp, containerPort: 9747}
            - {name: lines-udp, containerPort: 9747, protocol: UDP}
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
            - {name: state, mountPath: /var/lib/streamfit}
      volumes:
        - name: config
          configMap: {name: streamfit}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: streamfit
spec:
  selector: {app.kubernetes.io/name: streamfit}
  ports:
    - {name: http, port: 9748, targetPort: http}
    - {name: lines-tcp, port: 9747, targetPort: lines-tcp}
    - {name: lines-udp, port: 9747, targetPort: lines-udp, protocol: UDP}
