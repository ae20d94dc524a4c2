# Scales the Deployment "web" to the servers that a standing queue requires. Needs KEDA 2.17 or
# later, and this in streamfit's configuration:
#
#   [[streams]]
#   match = "web"
#   queues = [{ name = "pool", target_latency = "200ms", horizon = "5m" }]
#
# Make the horizon as long as a new pod takes to serve.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: web
spec:
  scaleTargetRef:
    name: web
  # Never 0: without a pod there are no requests to model.
  minReplicaCount: 2
  maxReplicaCount: 100
  # While the metric is missing, keep the pods that there are, and at least these.
  fallback:
    failureThreshold: 3
    replicas: 4
    behavior: currentReplicasIfHigher
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        # One value, also while a stream moves between workers; none once the stream is silent.
        query: >-
          max(streamfit_queue_required_servers{stream="web", queue="pool"}
          and on (stream) time() - streamfit_last_sample_timestamp_seconds{stream="web"} < 600)
        # The requests that one pod serves at once: pods = servers / threshold, rounded up.
        threshold: "1"
        # By default KEDA reads a missing metric as 0, and scales down to the minimum.
        ignoreNullValues: "false"
