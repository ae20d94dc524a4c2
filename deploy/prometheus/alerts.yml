# Alerts for streamfit. docs/alerts.md says what to do about each.
# Test with: promtool test rules alerts_test.yml
#
# An alert about a stream has the stream's labels, and stays one alert when the stream moves to
# another worker. That takes two rules:
#
# 1. A recording rule finds the streams in trouble, joins their labels, and drops the usual labels
#    of a worker. A stream is then known by (cluster, namespace, job, stream).
# 2. The alert keeps the labels that it began with, which it reads back from ALERTS. So a label of
#    the worker that the first rule does not know, such as a zone, raises no second alert either.
#    It also lasts for 90 seconds in which no worker has the stream.
groups:
  - name: streamfit-streams
    rules:
      - record: streamfit:drifting
        expr: |
          max without (instance, pod, node) (
            streamfit_stream_info and on (job, instance, stream) streamfit_drift_active == 1
            or on (job, instance, stream) streamfit_drift_active == 1
          )

      - alert: StreamfitDrift
        # The gauge is held for `drift.hold` (5m). Keep that above `for` plus two scrape intervals.
        expr: |
          max without (alertname, alertstate) (ALERTS{alertname="StreamfitDrift"})
          and on (cluster, namespace, job, stream) (
            streamfit:drifting
            or last_over_time(streamfit:drifting[90s]) unless on (job, stream) streamfit_drift_active
          )
          or on (cluster, namespace, job, stream)
          topk by (cluster, namespace, job, stream) (1, streamfit:drifting)
        for: 15s
        labels: &severity
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: >-
            {{ $info := printf "streamfit_stream_info{cluster=%q,namespace=%q,job=%q,stream=%q}"
               $labels.cluster $labels.namespace $labels.job $labels.stream -}}
            {{ $labels.stream }} has changed
            {{- with printf "streamfit_drift_change_ratio{stream=%q} and on (job, instance) %s"
               $labels.stream $info | query }}
            {{- $ratio := . | first | value }}
            in {{ . | first | label "aspect" }}: {{ . | first | label "direction" }}
            {{- if eq $ratio 0.0 }} to nothing
            {{- else if and (gt $ratio 0.0) (lt $ratio 1.0) }}
            to {{ $ratio | humanizePercentage | reReplaceAll "([1-9][0-9])[.][0-9]+" "$1" }} of what it was
            {{- else if and (gt $ratio 0.0) (lt $ratio 100.0) }}
            to {{ printf "%.3g" $ratio }} times what it was
            {{- else if and (gt $ratio 0.0) (lt $ratio 1e15) }}
            to {{ printf "%.0f" $ratio }} times what it was
            {{- end }}
            {{- else }}
            {{- with printf "streamfit_drift_last_event_info{stream=%q}" $labels.stream | query }}
            in {{ . | first | label "aspect" }}{{ end }}
            {{- end }}
          description: If this is the new normal, `streamfit accept` ends the alert.
          link: &link >-
            {{ $info := printf "streamfit_stream_info{cluster=%q,namespace=%q,job=%q,stream=%q}"
               $labels.cluster $labels.namespace $labels.job $labels.stream -}}
            {{ with printf "streamfit_page_info and on (job, instance) %s" $info | query -}}
            {{ $page := . | first -}}
            {{ or (label "url" $page) (printf "%s://%s" (label "scheme" $page) (label "instance" $page)) -}}
            /#/streams/{{ urlquery $labels.stream }}
            {{- end }}

      - record: streamfit:silent:seconds
        # Five minutes suit a fast stream, and ten of its usual intervals a slow one. A stream
        # that was delivered only once has no interval yet.
        expr: |
          max without (instance, pod, node) (
            (streamfit_stream_info or on (job, instance, stream) streamfit_last_sample_timestamp_seconds ^ 0)
            * on (job, instance, stream) group_left ()
            max by (job, instance, stream) (
              time() - streamfit_last_sample_timestamp_seconds
              > clamp_min(10 * (streamfit_sample_interval_seconds > 0), 300)
              unless on (cluster, namespace, job, stream)
              time() - streamfit_last_sample_timestamp_seconds < 300
            )
          )

      - alert: StreamfitStreamSilent
        # None begins while a worker reads its streams back, and then what it missed of them.
        # That goes by job alone, since a namespace or a cluster may be the stream's own label.
        expr: |
          max without (alertname, alertstate) (ALERTS{alertname="StreamfitStreamSilent"})
          * on (cluster, namespace, job, stream) group_left ()
          max by (cluster, namespace, job, stream) (
            streamfit:silent:seconds
            or last_over_time(streamfit:silent:seconds[90s])
            unless on (job, stream) streamfit_last_sample_timestamp_seconds
          )
          or on (cluster, namespace, job, stream)
          topk by (cluster, namespace, job, stream) (1, streamfit:silent:seconds)
          unless on (job) max_over_time(streamfit_streams_restoring[3m]) > 0
        for: 1m
        labels: *severity
        annotations:
          summary: "{{ $labels.stream }} has sent nothing for {{ $value | humanizeDuration }}"
          link: *link

      - record: streamfit:queue_over_target:loss_ratio
        expr: |
          max without (instance, pod, node) (
            (streamfit_queue_info or on (job, instance, stream, queue) streamfit_queue_loss_ratio ^ 0)
            * on (job, instance, stream, queue) group_left ()
            max by (job, instance, stream, queue) (
              streamfit_queue_loss_ratio > streamfit_queue_target_loss_ratio
            )
          )

      - alert: StreamfitQueueLoss
        expr: |
          max without (alertname, alertstate) (ALERTS{alertname="StreamfitQueueLoss"})
          * on (cluster, namespace, job, stream, queue) group_left ()
          max by (cluster, namespace, job, stream, queue) (
            streamfit:queue_over_target:loss_ratio
            or last_over_time(streamfit:queue_over_target:loss_ratio[90s])
            unless on (job, stream, queue) streamfit_queue_loss_ratio
          )
          or on (cluster, namespace, job, stream, queue)
          topk by (cluster, namespace, job, stream, queue) (1, streamfit:queue_over_target:loss_ratio)
        for: 15m
        labels: *severity
        annotations:
          summary: >-
            Queue {{ $labels.queue }} is predicted to lose {{ $value | humanizePercentage }}
            of {{ $labels.stream }}, which is above its target
          link: *link

      # An overloaded pool has no latency, and counts as too slow.
      - record: streamfit:slow_queue:target_seconds
        expr: |
          max without (instance, pod, node) (
            (streamfit_queue_info or on (job, instance, stream, queue) streamfit_queue_target_latency_seconds ^ 0)
            * on (job, instance, stream, queue) group_left ()
            max by (job, instance, stream, queue) (
              streamfit_queue_target_latency_seconds
              unless streamfit_queue_latency_seconds <= streamfit_queue_target_latency_seconds
            )
          )

      - alert: StreamfitQueueLatency
        expr: |
          max without (alertname, alertstate) (ALERTS{alertname="StreamfitQueueLatency"})
          * on (cluster, namespace, job, stream, queue) group_left ()
          max by (cluster, namespace, job, stream, queue) (
            streamfit:slow_queue:target_seconds
            or last_over_time(streamfit:slow_queue:target_seconds[90s])
            unless on (job, stream, queue) streamfit_queue_target_latency_seconds
          )
          or on (cluster, namespace, job, stream, queue)
          topk by (cluster, namespace, job, stream, queue) (1, streamfit:slow_queue:target_seconds)
        for: 15m
        labels: *severity
        annotations:
          summary: >-
            Queue {{ $labels.queue }} of {{ $labels.stream }} is predicted to miss
            its latency target of {{ $value | humanizeDuration }}
          link: *link

  - name: streamfit-daemon
    rules:
      - alert: StreamfitDown
        # Under any job, a daemon is a target that gave our metrics within the hour, or is already
        # known to be down. One that never came up can only be told by its names.
        expr: |
          up == 0 and ignoring (version, alertname, alertstate, severity) (
            last_over_time(streamfit_build_info[1h]) or ALERTS{alertname="StreamfitDown"}
          )
          or up{job=~".*streamfit.*"} == 0
          or up{app_kubernetes_io_name=~"streamfit.*"} == 0
          or up{container="streamfit"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped, so its streams raise no alerts"

      - alert: StreamfitNotReady
        expr: streamfit_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is running but not ready"

      - alert: StreamfitRefitsStale
        expr: count without (stream) (streamfit_refit_age_seconds > 900)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Streams on {{ $labels.instance }} that have waited 15m for a refit: {{ $value }}"

      - alert: StreamfitRefitsFailing
        expr: rate(streamfit_refit_failures_total[15m]) / rate(streamfit_refits_total[15m]) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of {{ $labels.model }} refits fail
            on {{ $labels.instance }}

      - alert: StreamfitRejectingInput
        # `for` outlasts the range, so one bad burst stays quiet.
        expr: rate(streamfit_rejected_total{reason!~"tombstone|idle_connection"}[5m]) > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps rejecting input as {{ $labels.reason }}"

      - alert: StreamfitKafkaStalled
        # Lag cannot show this, since it is only known from a fetch that works.
        expr: streamfit_kafka_stalled_seconds > 120
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with $labels.partition }}Partition {{ . }} of topic{{ else }}Topic{{ end }}
            {{ $labels.topic }} has been stalled for {{ $value | humanizeDuration }}

      - alert: StreamfitKafkaLag
        # A backlog that is shrinking needs nobody.
        expr: streamfit_kafka_lag_records > 10000 and deriv(streamfit_kafka_lag_records[10m]) >= 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: >-
            Partition {{ $labels.partition }} of {{ $labels.topic }} is {{ $value | humanize }}
            records behind and not catching up

      - alert: StreamfitQueryFailing
        expr: streamfit_prometheus_up == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} gets no whole answer to {{ $labels.source }}"

      - alert: StreamfitUdpDrops
        expr: rate(streamfit_udp_kernel_drops_total[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The kernel keeps dropping datagrams meant for {{ $labels.instance }}"

      - alert: StreamfitCheckpointsFailing
        expr: >-
          increase(streamfit_checkpoint_failures_total[10m]) > 0
          unless time() - streamfit_checkpoint_timestamp_seconds < 120
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot save its state"

      - alert: StreamfitSeriesDropped
        expr: streamfit_series_dropped > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} leaves {{ $value }} series out of /metrics"
