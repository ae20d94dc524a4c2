# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: drift fires with its aspect, survives a move between workers, and resolves
    interval: 1m
    input_series:
      - {series: 'streamfit_drift_active{stream="web",instance="a"}', values: 0 0 1 1 stale}
      - {series: 'streamfit_drift_active{stream="web",instance="b"}', values: _x4 1 1 1 0 0}
      - {series: 'streamfit_drift_active{stream="db",instance="a"}', values: 0x8}
      - {series: 'streamfit_drift_last_event_info{stream="web",aspect="tail"}', values: _ _ 1x6}
    alert_rule_test:
      - {eval_time: 1m, alertname: StreamfitDrift}
      - eval_time: 3m
        alertname: StreamfitDrift
        exp_alerts: &drift
          - exp_labels: {severity: warning, stream: web}
            exp_annotations:
              summary: web has changed in tail
              description: The stream's document gives the values before and after, under drift.events.
      - {eval_time: 4m, alertname: StreamfitDrift, exp_alerts: *drift}
      - {eval_time: 7m, alertname: StreamfitDrift}

  - name: silence is judged by each stream's own pace
    interval: 1m
    input_series:
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="fast"}', values: 0x60}
      - {series: 'streamfit_sample_interval_seconds{stream="fast"}', values: 0.1x60}
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="slow"}', values: 0x60}
      - {series: 'streamfit_sample_interval_seconds{stream="slow"}', values: 300x60}
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="live"}', values: 0+60x60}
      - {series: 'streamfit_sample_interval_seconds{stream="live"}', values: 1x60}
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="once"}', values: 0x60}
      - {series: 'streamfit_sample_interval_seconds{stream="once"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 5m, alertname: StreamfitStreamSilent}
      - eval_time: 10m
        alertname: StreamfitStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, stream: fast}
            exp_annotations: {summary: fast has sent nothing for 10m 0s}
      - eval_time: 55m
        alertname: StreamfitStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, stream: fast}
            exp_annotations: {summary: fast has sent nothing for 55m 0s}
          - exp_labels: {severity: warning, stream: slow}
            exp_annotations: {summary: slow has sent nothing for 55m 0s}

  - name: only a queue above its own target fires
    interval: 1m
    input_series:
      - {series: 'streamfit_queue_loss_ratio{stream="web",queue="tight"}', values: 0.02x20}
      - {series: 'streamfit_queue_target_loss_ratio{stream="web",queue="tight"}', values: 0.01x20}
      - {series: 'streamfit_queue_loss_ratio{stream="web",queue="lax"}', values: 0.02x20}
      - {series: 'streamfit_queue_target_loss_ratio{stream="web",queue="lax"}', values: 0.05x20}
      - {series: 'streamfit_queue_loss_ratio{stream="web",queue="untargeted"}', values: 0.5x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamfitQueueLoss}
      - eval_time: 16m
        alertname: StreamfitQueueLoss
        exp_alerts:
          - exp_labels: {severity: warning, stream: web, queue: tight}
            exp_annotations:
              summary: Queue tight is predicted to lose 2% of web, which is above its target

  - name: a restart is quiet, but a worker that stays down or unready is not
    interval: 1m
    input_series:
      - {series: 'up{job="streamfit",instance="down"}', values: 1 0x9}
      - {series: 'up{job="streamfit",instance="restarted"}', values: 1 0 1x8}
      - {series: 'up{job="node",instance="other"}', values: 0x10}
      - {series: 'streamfit_ready{instance="stuck"}', values: 0x10}
      - {series: 'streamfit_ready{instance="restarted"}', values: 0 0 1x8}
    alert_rule_test:
      - eval_time: 6m
        alertname: StreamfitDown
        exp_alerts:
          - exp_labels: {severity: critical, job: streamfit, instance: down}
            exp_annotations: {summary: "down cannot be scraped, so its streams raise no alerts"}
      - eval_time: 6m
        alertname: StreamfitNotReady
        exp_alerts:
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: stuck is running but not ready}

  - name: stale refits are one alert a worker, and rare failures none
    interval: 1m
    input_series:
      - {series: 'streamfit_refit_age_seconds{instance="a",stream="x"}', values: 0+60x30}
      - {series: 'streamfit_refit_age_seconds{instance="a",stream="y"}', values: 0+60x30}
      - {series: 'streamfit_refit_age_seconds{instance="a",stream="current"}', values: 20x30}
      - {series: 'streamfit_refits_total{instance="a",model="map"}', values: 0+100x30}
      - {series: 'streamfit_refit_failures_total{instance="a",model="map"}', values: 0+50x30}
      - {series: 'streamfit_refits_total{instance="a",model="tmap"}', values: 0+100x30}
      - {series: 'streamfit_refit_failures_total{instance="a",model="tmap"}', values: 0+1x30}
    alert_rule_test:
      - {eval_time: 15m, alertname: StreamfitRefitsStale}
      - eval_time: 25m
        alertname: StreamfitRefitsStale
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Streams on a that have waited 15m for a refit: 2"}
      - eval_time: 25m
        alertname: StreamfitRefitsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, model: map}
            exp_annotations: {summary: 50% of map refits fail on a}

  - name: lasting rejections and drops fire, and one burst does not
    interval: 1m
    input_series:
      - {series: 'streamfit_rejected_total{instance="a",reason="malformed"}', values: 0+60x20}
      - {series: 'streamfit_rejected_total{instance="a",reason="tombstone"}', values: 0+60x20}
      - {series: 'streamfit_rejected_total{instance="b",reason="malformed"}', values: 0 9000x19}
      - {series: 'streamfit_udp_kernel_drops_total{instance="a"}', values: 0+5x20}
      - {series: 'streamfit_udp_kernel_drops_total{instance="b"}', values: 0 9000x19}
    alert_rule_test:
      - eval_time: 12m
        alertname: StreamfitRejectingInput
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: malformed}
            exp_annotations: {summary: a keeps rejecting input as malformed}
      - eval_time: 12m
        alertname: StreamfitUdpDrops
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The kernel keeps dropping datagrams meant for a}

  - name: lag fires unless it is small or shrinking
    interval: 1m
    input_series:
      - {series: 'streamfit_kafka_lag_records{topic="t",partition="0"}', values: 20000+1000x20}
      - {series: 'streamfit_kafka_lag_records{topic="t",partition="1"}', values: 900000-9000x20}
      - {series: 'streamfit_kafka_lag_records{topic="t",partition="2"}', values: 10+10x20}
    alert_rule_test:
      - eval_time: 15m
        alertname: StreamfitKafkaLag
        exp_alerts:
          - exp_labels: {severity: warning, topic: t, partition: "0"}
            exp_annotations: {summary: Partition 0 of t is 35k records behind and not catching up}

  - name: checkpoints fire only while none succeeds
    interval: 1m
    input_series:
      - {series: 'streamfit_checkpoint_failures_total{instance="full"}', values: 0+6x10}
      - {series: 'streamfit_checkpoint_timestamp_seconds{instance="full"}', values: 0x10}
      - {series: 'streamfit_checkpoint_failures_total{instance="recovered"}', values: 0 1x9}
      - {series: 'streamfit_checkpoint_timestamp_seconds{instance="recovered"}', values: 0+60x10}
    alert_rule_test:
      - eval_time: 8m
        alertname: StreamfitCheckpointsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: full}
            exp_annotations: {summary: full cannot save its state}

  - name: the limit on series fires once it bites
    interval: 1m
    input_series:
      - {series: 'streamfit_series_dropped{instance="a"}', values: 40x20}
      - {series: 'streamfit_series_dropped{instance="b"}', values: 0x20}
    alert_rule_test:
      - eval_time: 16m
        alertname: StreamfitSeriesDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a leaves 40 series out of /metrics}
