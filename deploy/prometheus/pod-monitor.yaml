# For the Prometheus Operator, which ignores the prometheus.io annotations of ../kubernetes.
# Apply it in the pods' namespace, with the label that your Prometheus selects monitors by.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: streamfit
spec:
  selector:
    matchExpressions:
      - {key: app.kubernetes.io/name, operator: In, values: [streamfit, streamfit-workers]}
  jobLabel: app.kubernetes.io/name
  podMetricsEndpoints:
    - port: http
      interval: 15s
      # For a daemon with a token:
      # authorization:
      #   credentials: {name: streamfit, key: token}
