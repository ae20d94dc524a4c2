# Alerts for streamfit. docs/drift.md says what to do about each.
# Test with: promtool test rules alerts_test.yml
#
# Stream alerts drop the `instance` label, so they carry on when a stream moves to another worker.
groups:
  - name: streamfit-streams
    rules:
      - alert: StreamfitDrift
        # The gauge is held for `drift.hold` (5m). Keep that above `for` plus two scrape intervals.
        expr: max without (instance, pod) (streamfit_drift_active) == 1
        for: 15s
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.stream }} has changed
            {{- with printf "streamfit_drift_last_event_info{stream=%q}" $labels.stream | query }}
            in {{ . | first | label "aspect" }}{{ end }}
          description: The stream's document gives the values before and after, under drift.events.

      - alert: StreamfitStreamSilent
        # Five minutes suit a fast stream, and ten of its usual intervals a slow one. A stream
        # that was delivered only once has no interval yet.
        expr: >-
          time() - max without (instance, pod) (streamfit_last_sample_timestamp_seconds)
          > clamp_min(10 * max without (instance, pod) (streamfit_sample_interval_seconds > 0), 300)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} has sent nothing for {{ $value | humanizeDuration }}"

      - alert: StreamfitQueueLoss
        expr: >-
          max without (instance, pod) (streamfit_queue_loss_ratio)
          > max without (instance, pod) (streamfit_queue_target_loss_ratio)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            Queue {{ $labels.queue }} is predicted to lose {{ $value | humanizePercentage }}
            of {{ $labels.stream }}, which is above its target

  - name: streamfit-daemon
    rules:
      - alert: StreamfitDown
        expr: up{job=~".*streamfit.*"} == 0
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
