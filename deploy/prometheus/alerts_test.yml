# Run with: promtool test rules alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: drift has the stream's labels, a size and a link, and is one alert through a move
    interval: 1m
    input_series:
      # For a minute no worker has the stream. The rules know of `node`, and not of `zone`.
      - {series: 'streamfit_drift_active{stream="web/1",instance="a",node="m",zone="x"}', values: 0 0 1 1 stale}
      - {series: 'streamfit_stream_info{stream="web/1",team="shop",instance="a",node="m",zone="x"}', values: 1x3 stale}
      - {series: 'streamfit_drift_change_ratio{stream="web/1",aspect="level",direction="up",instance="a"}', values: _ _ 2.504 2.504 stale}
      - {series: 'streamfit_page_info{scheme="https",instance="a"}', values: 1x9}
      - {series: 'streamfit_drift_active{stream="web/1",instance="b",node="n",zone="y"}', values: _x5 1 1 0 0}
      - {series: 'streamfit_stream_info{stream="web/1",team="shop",instance="b",node="n",zone="y"}', values: _x5 1x3}
      - {series: 'streamfit_drift_change_ratio{stream="web/1",aspect="level",direction="up",instance="b"}', values: _x5 2.504x3}
      - {series: 'streamfit_page_info{scheme="http",url="https://ops.example/fit",instance="b"}', values: 1x9}
      - {series: 'streamfit_drift_active{stream="db",instance="a"}', values: 0x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: StreamfitDrift}
      - eval_time: 3m
        alertname: StreamfitDrift
        exp_alerts:
          - exp_labels: &web {severity: warning, stream: web/1, team: shop, zone: x}
            exp_annotations:
              summary: "web/1 has changed in level: up to 2.5 times what it was"
              description: &advice If this is the new normal, `streamfit accept` ends the alert.
              link: https://a/#/streams/web%2F1
      - eval_time: 5m
        alertname: StreamfitDrift
        exp_alerts:
          - exp_labels: *web
            exp_annotations:
              summary: "web/1 has changed in level: up to 2.5 times what it was"
              description: *advice
              link: https://ops.example/fit/#/streams/web%2F1
      - {eval_time: 7m, alertname: StreamfitDrift}
    promql_expr_test:
      - expr: count(count_over_time(ALERTS{alertstate="firing"}[10m]) == 4)
        eval_time: 8m
        exp_samples: [{labels: "{}", value: 1}]

  - name: every size of change reads well, and a stream may set its severity
    interval: 1m
    input_series:
      - {series: 'streamfit_drift_active{stream="fell"}', values: 1x3}
      - {series: 'streamfit_stream_info{stream="fell",namespace="its-own"}', values: 1x3}
      - {series: 'streamfit_drift_change_ratio{stream="fell",aspect="level",direction="down"}', values: 0.4123x3}
      - {series: 'streamfit_drift_active{stream="out"}', values: 1x3}
      - {series: 'streamfit_stream_info{stream="out",severity="critical"}', values: 1x3}
      - {series: 'streamfit_drift_change_ratio{stream="out",aspect="level",direction="down"}', values: 0x3}
      - {series: 'streamfit_drift_active{stream="soared"}', values: 1x3}
      - {series: 'streamfit_stream_info{stream="soared"}', values: 1x3}
      - {series: 'streamfit_drift_change_ratio{stream="soared",aspect="tail",direction="up"}', values: 1234.4x3}
      - {series: 'streamfit_drift_active{stream="woke"}', values: 1x3}
      - {series: 'streamfit_stream_info{stream="woke"}', values: 1x3}
      - {series: 'streamfit_drift_change_ratio{stream="woke",aspect="level",direction="up"}', values: Inf Inf Inf}
      - {series: 'streamfit_drift_active{stream="bare"}', values: 1x3}
      - {series: 'streamfit_drift_last_event_info{stream="bare",aspect="tail"}', values: 1x3}
    alert_rule_test:
      - eval_time: 2m
        alertname: StreamfitDrift
        exp_alerts:
          - exp_labels: {severity: warning, stream: fell, namespace: its-own}
            exp_annotations:
              {summary: "fell has changed in level: down to 41% of what it was", description: *advice, link: ""}
          - exp_labels: {severity: critical, stream: out}
            exp_annotations: {summary: "out has changed in level: down to nothing", description: *advice, link: ""}
          - exp_labels: {severity: warning, stream: soared}
            exp_annotations:
              {summary: "soared has changed in tail: up to 1234 times what it was", description: *advice, link: ""}
          - exp_labels: {severity: warning, stream: woke}
            exp_annotations: {summary: "woke has changed in level: up", description: *advice, link: ""}
          - exp_labels: {severity: warning, stream: bare}
            exp_annotations: {summary: bare has changed in tail, description: *advice, link: ""}

  - name: two workers of one group raise one alert, and two deployments one each
    interval: 1m
    input_series:
      - {series: 'streamfit_drift_active{stream="web",namespace="live",instance="a",zone="x"}', values: 1x3}
      - {series: 'streamfit_drift_active{stream="web",namespace="live",instance="b",zone="y"}', values: 1x3}
      - {series: 'streamfit_drift_active{stream="web",namespace="test",instance="c",zone="x"}', values: 1x3}
    promql_expr_test:
      - expr: count by (namespace) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{namespace="live"}', value: 1}
          - {labels: '{namespace="test"}', value: 1}

  - name: silence and loss have the stream's labels, and are one alert through a move
    interval: 1m
    input_series:
      - {series: 'streamfit_stream_info{stream="web",team="shop",instance="a",zone="x"}', values: 1x9 stale}
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="web",instance="a",zone="x"}', values: 0x9 stale}
      - {series: 'streamfit_sample_interval_seconds{stream="web",instance="a",zone="x"}', values: 1x9 stale}
      - {series: 'streamfit_queue_info{stream="web",queue="q",team="shop",instance="a",zone="x"}', values: 1x9 stale}
      - {series: 'streamfit_queue_loss_ratio{stream="web",queue="q",instance="a",zone="x"}', values: 0.02x9 stale}
      - {series: 'streamfit_queue_target_loss_ratio{stream="web",queue="q",instance="a",zone="x"}', values: 0.01x9 stale}
      - {series: 'streamfit_stream_info{stream="web",team="shop",instance="b",zone="y"}', values: _x11 1x9}
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="web",instance="b",zone="y"}', values: _x11 0x6 1080 1140}
      - {series: 'streamfit_sample_interval_seconds{stream="web",instance="b",zone="y"}', values: _x11 1x9}
      - {series: 'streamfit_queue_info{stream="web",queue="q",team="shop",instance="b",zone="y"}', values: _x11 1x9}
      - {series: 'streamfit_queue_loss_ratio{stream="web",queue="q",instance="b",zone="y"}', values: _x11 0.03x6 0 0}
      - {series: 'streamfit_queue_target_loss_ratio{stream="web",queue="q",instance="b",zone="y"}', values: _x11 0.01x9}
      - {series: 'streamfit_page_info{scheme="http",instance="b"}', values: 1x20}
    alert_rule_test:
      - eval_time: 11m
        alertname: StreamfitStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, stream: web, team: shop, zone: x}
            exp_annotations: {summary: web has sent nothing for 11m 0s, link: "http://b/#/streams/web"}
      - eval_time: 16m
        alertname: StreamfitQueueLoss
        exp_alerts:
          - exp_labels: {severity: warning, stream: web, queue: q, team: shop, zone: x}
            exp_annotations:
              summary: Queue q is predicted to lose 3% of web, which is above its target
              link: http://b/#/streams/web
      - {eval_time: 18m, alertname: StreamfitStreamSilent}
      - {eval_time: 18m, alertname: StreamfitQueueLoss}

  - name: a long restore raises no silence, and ends none
    interval: 1m
    input_series:
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="dead"}', values: 0x30}
      - {series: 'streamfit_sample_interval_seconds{stream="dead"}', values: 1x30}
      - {series: 'streamfit_last_sample_timestamp_seconds{stream="stored"}', values: 0+60x10 600x19}
      - {series: 'streamfit_sample_interval_seconds{stream="stored"}', values: 1x30}
      - {series: 'streamfit_stream_info{stream="stored", namespace="shop"}', values: 1x30}
      - {series: streamfit_streams_restoring, values: 0x11 500x7 0x10}
    alert_rule_test:
      - eval_time: 21m
        alertname: StreamfitStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, stream: dead}
            exp_annotations: {summary: dead has sent nothing for 21m 0s, link: ""}
      - eval_time: 25m
        alertname: StreamfitStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, stream: dead}
            exp_annotations: {summary: dead has sent nothing for 25m 0s, link: ""}
          - exp_labels: {severity: warning, stream: stored, namespace: shop}
            exp_annotations: {summary: stored has sent nothing for 15m 0s, link: ""}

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
            exp_annotations: {summary: fast has sent nothing for 10m 0s, link: ""}
      - eval_time: 55m
        alertname: StreamfitStreamSilent
        exp_alerts:
          - exp_labels: {severity: warning, stream: fast}
            exp_annotations: {summary: fast has sent nothing for 55m 0s, link: ""}
          - exp_labels: {severity: warning, stream: slow}
            exp_annotations: {summary: slow has sent nothing for 55m 0s, link: ""}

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
              link: ""

  - name: a pool that is too slow or overloaded fires, and one within its target does not
    interval: 1m
    input_series:
      - {series: 'streamfit_queue_latency_seconds{stream="web",queue="slow"}', values: 0.3x20}
      - {series: 'streamfit_queue_target_latency_seconds{stream="web",queue="slow"}', values: 0.2x20}
      - {series: 'streamfit_queue_latency_seconds{stream="web",queue="fast"}', values: 0.1x20}
      - {series: 'streamfit_queue_target_latency_seconds{stream="web",queue="fast"}', values: 0.2x20}
      - {series: 'streamfit_queue_target_latency_seconds{stream="web",queue="full"}', values: 2x20}
      - {series: 'streamfit_queue_info{stream="web",queue="full",team="shop"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamfitQueueLatency}
      - eval_time: 16m
        alertname: StreamfitQueueLatency
        exp_alerts:
          - exp_labels: {severity: warning, stream: web, queue: slow}
            exp_annotations:
              summary: Queue slow of web is predicted to miss its latency target of 200ms
              link: ""
          - exp_labels: {severity: warning, stream: web, queue: full, team: shop}
            exp_annotations:
              summary: Queue full of web is predicted to miss its latency target of 2s
              link: ""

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

  - name: a pod is missed under any job, for as long as it is down
    interval: 1m
    input_series:
      - {series: 'up{job="kubernetes-pods",instance="died"}', values: 1 0x90}
      - {series: 'streamfit_build_info{job="kubernetes-pods",instance="died",version="1"}', values: 1 stale}
      - {series: 'up{job="kubernetes-pods",instance="never",app_kubernetes_io_name="streamfit"}', values: 0x90}
      - {series: 'up{job="kubernetes-pods",instance="other"}', values: 1 0x90}
    alert_rule_test:
      - eval_time: 90m
        alertname: StreamfitDown
        exp_alerts:
          - exp_labels: {severity: critical, job: kubernetes-pods, instance: died}
            exp_annotations: {summary: "died cannot be scraped, so its streams raise no alerts"}
          - exp_labels:
              {severity: critical, job: kubernetes-pods, instance: never, app_kubernetes_io_name: streamfit}
            exp_annotations: {summary: "never cannot be scraped, so its streams raise no alerts"}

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

  - name: a stalled partition and a missing topic fire, and an election does not
    interval: 1m
    input_series:
      - {series: 'streamfit_kafka_stalled_seconds{topic="t",partition="0"}', values: 0+60x5}
      - {series: 'streamfit_kafka_stalled_seconds{topic="t",partition="1"}', values: 0 0 0 12 0 0}
      - {series: 'streamfit_kafka_stalled_seconds{topic="absent"}', values: 0+60x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: StreamfitKafkaStalled
        exp_alerts:
          - exp_labels: {severity: warning, topic: t, partition: "0"}
            exp_annotations: {summary: Partition 0 of topic t has been stalled for 3m 0s}
          - exp_labels: {severity: warning, topic: absent}
            exp_annotations: {summary: Topic absent has been stalled for 3m 0s}

  - name: a query that keeps failing fires, and one that fails briefly does not
    interval: 1m
    input_series:
      - {series: 'streamfit_prometheus_up{instance="a",source="bad"}', values: 0x20}
      - {series: 'streamfit_prometheus_up{instance="a",source="good"}', values: 1x8 0x11}
    alert_rule_test:
      - eval_time: 12m
        alertname: StreamfitQueryFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: bad}
            exp_annotations: {summary: a gets no whole answer to bad}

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
