# promtool test rules alerts.test.yml
# Each case lists every alert that is firing, so it also shows that no other one is.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy turbine with a few mishaps is quiet
    interval: 1m
    input_series:
      - series: 'up{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 1x20 0x10 1x100
      - series: 'up{job="edgecm-collector", instance="c:9481"}'
        values: 1x20 0x2 1x100
      - series: 'edgecm_health{job="edgecm", instance="t01:9480", asset="T01", channel="hss", health="alarm"}'
        values: 0x120
      - series: 'edgecm_health{job="edgecm", instance="t01:9480", asset="T01", channel="hss", health="warning"}'
        values: 0x120
      - series: 'edgecm_state{job="edgecm", instance="t01:9480", asset="T01", channel="hss", state="sensor_fault"}'
        values: 0x20 1x2 0x100
      - series: 'edgecm_silent{job="edgecm", instance="t01:9480", asset="T01", channel="hss"}'
        values: 0x20 1x5 0x100
      - series: 'edgecm_channels{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0x5 1x120
      - series: 'edgecm_blocks_total{job="edgecm", instance="t01:9480", asset="T01", channel="hss", outcome="coded"}'
        values: 0+47x120
      - series: 'edgecm_blocks_total{job="edgecm", instance="t01:9480", asset="T01", channel="hss", outcome="shed"}'
        values: 0x20 200x100
      - series: 'edgecm_frames_rejected_total{job="edgecm", instance="t01:9480", asset="T01", reason="repeat"}'
        values: 0x20 50x100
      - series: 'edgecm_outbox_messages{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 8x120
      - series: 'edgecm_messages_delivered_total{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0+8x120
      - series: 'edgecm_state_save_failures_total{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0x20 1x100
      - series: 'process_start_time_seconds{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 5x20 1300x100
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[2h])
        eval_time: 2h

  - name: a warning becomes one alarm, from two sources, and outlasts lost scrapes
    interval: 1m
    input_series:
      - series: 'edgecm_health{job="edgecm", instance="t01:9480", asset="T01", channel="hss", health="warning"}'
        values: 1x9 0x10 stale
      - series: 'edgecm_health{job="edgecm", instance="t01:9480", asset="T01", channel="hss", health="alarm"}'
        values: 0x9 1x10 stale
      - series: 'edgecm_fleet_health{job="edgecm-collector", instance="c:9481", asset="T01", channel="hss", health="warning"}'
        values: 1x14 0x5 stale
      - series: 'edgecm_fleet_health{job="edgecm-collector", instance="c:9481", asset="T01", channel="hss", health="alarm"}'
        values: 0x14 1x5 stale
    promql_expr_test:
      - expr: &firing count by (alertname, asset, channel) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="EdgecmMachineWarning", asset="T01", channel="hss"}', value: 1}
      - expr: *firing
        eval_time: 13m
        exp_samples:
          - {labels: '{alertname="EdgecmMachineAlarm", asset="T01", channel="hss"}', value: 1}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="EdgecmMachineAlarm", asset="T01", channel="hss"}', value: 1}

  - name: the collector alone is enough
    interval: 1m
    input_series:
      - series: 'edgecm_fleet_health{job="edgecm-collector", instance="c:9481", asset="T01", channel="hss", health="alarm"}'
        values: 1x30 0x30
      - series: 'edgecm_fleet_sensor_fault{job="edgecm-collector", instance="c:9481", asset="T01", channel="hss"}'
        values: 1x30 0x30
      - series: 'edgecm_fleet_silent{job="edgecm-collector", instance="c:9481", asset="T01", channel="hss"}'
        values: 0x30 1x30
      - series: 'edgecm_fleet_never_heard{job="edgecm-collector", instance="c:9481", asset="T02"}'
        values: 1x30 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="EdgecmMachineAlarm", asset="T01", channel="hss"}', value: 1}
          - {labels: '{alertname="EdgecmSensorFault", asset="T01", channel="hss"}', value: 1}
          - {labels: '{alertname="EdgecmNoData", asset="T02"}', value: 1}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="EdgecmDataStale", asset="T01", channel="hss"}', value: 1}

  - name: a sensor that fails every third block
    interval: 1m
    input_series:
      - series: 'edgecm_state{job="edgecm", instance="t01:9480", asset="T01", channel="hss", state="sensor_fault"}'
        values: 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0 1 0 0
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="EdgecmSensorFault", asset="T01", channel="hss"}', value: 1}

  - name: a channel that goes quiet
    interval: 1m
    input_series:
      - series: 'edgecm_silent{job="edgecm", instance="t01:9480", asset="T01", channel="hss"}'
        values: 0x9 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
      - expr: *firing
        eval_time: 21m
        exp_samples:
          - {labels: '{alertname="EdgecmDataStale", asset="T01", channel="hss"}', value: 1}

  - name: a daemon that has no channel
    interval: 1m
    input_series:
      - series: 'edgecm_channels{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0x30
    promql_expr_test:
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="EdgecmNoData", asset="T01"}', value: 1}

  - name: a day of not being judged
    interval: 1m
    input_series:
      - series: 'edgecm_status{job="edgecm", instance="t01:9480", asset="T01", channel="hss", status="unjudged"}'
        values: 1x700 stale 1x800
    promql_expr_test:
      - expr: *firing
        eval_time: 23h
      - expr: *firing
        eval_time: 24h1m
        exp_samples:
          - {labels: '{alertname="EdgecmNotJudged", asset="T01", channel="hss"}', value: 1}

  - name: both are down
    interval: 1m
    input_series:
      - series: 'up{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0x30
      - series: 'up{job="edgecm-collector", instance="c:9481"}'
        values: 0x30
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="EdgecmCollectorDown"}', value: 1}
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - {labels: '{alertname="EdgecmCollectorDown"}', value: 1}
          - {labels: '{alertname="EdgecmDaemonDown", asset="T01"}', value: 1}

  - name: restarts
    interval: 1m
    input_series:
      - series: 'process_start_time_seconds{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0+60x10
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="EdgecmRestarting", asset="T01"}', value: 1}

  - name: lasting overload and bad frames
    interval: 1m
    input_series:
      - series: 'edgecm_blocks_total{job="edgecm", instance="t01:9480", asset="T01", channel="hss", outcome="coded"}'
        values: 0+40x60
      - series: 'edgecm_blocks_total{job="edgecm", instance="t01:9480", asset="T01", channel="hss", outcome="shed"}'
        values: 0+7x60
      - series: 'edgecm_frames_rejected_total{job="edgecm", instance="t01:9480", asset="T01", reason="rate"}'
        values: 0+47x60
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="EdgecmShedding", asset="T01"}', value: 1}
      - expr: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="EdgecmShedding", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmFramesRejected", asset="T01"}', value: 1}

  - name: a link that goes down and comes back
    interval: 1m
    input_series:
      - series: 'edgecm_outbox_messages{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0+8x120 0x10
      - series: 'edgecm_messages_delivered_total{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0x120 960x10
      - series: 'edgecm_outbox_bytes{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0+1x120 0x10
      - series: 'edgecm_outbox_limit_bytes{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 100x130
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="EdgecmOutboxBacklog", asset="T01"}', value: 1}
      - expr: *firing
        eval_time: 100m
        exp_samples:
          - {labels: '{alertname="EdgecmOutboxBacklog", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmOutboxFilling", asset="T01"}', value: 1}
      - expr: *firing
        eval_time: 125m

  - name: a failing disk
    interval: 1m
    input_series:
      - series: 'edgecm_state_save_failures_total{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0+6x30
      - series: 'edgecm_damaged_files{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 1x30
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="EdgecmStateNotSaved", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmStateDamaged", asset="T01"}', value: 1}

  - name: a database that is down, and then full
    interval: 1m
    input_series:
      - series: 'edgecm_collector_database_up{job="edgecm-collector", instance="c:9481"}'
        values: 0x20 1x40
      - series: 'edgecm_collector_messages_total{job="edgecm-collector", instance="c:9481", outcome="failed"}'
        values: 0x30 0+9x30
    promql_expr_test:
      - expr: *firing
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="EdgecmCollectorCannotStore"}', value: 1}
      - expr: *firing
        eval_time: 25m
      - expr: *firing
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="EdgecmCollectorCannotStore"}', value: 1}

  - name: a link that loses every tenth scrape delays nothing
    interval: 1m
    input_series:
      - series: 'edgecm_silent{job="edgecm", instance="t01:9480", asset="T01", channel="hss"}'
        values: 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale
      - series: 'edgecm_channels{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8 stale 0x8 stale
      - series: 'edgecm_outbox_messages{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 900x8 stale 900x8 stale 900x8 stale 900x8 stale 900x8 stale 900x8 stale 900x8 stale 900x8 stale 900x8 stale
      - series: 'edgecm_messages_delivered_total{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 5x8 stale 5x8 stale 5x8 stale 5x8 stale 5x8 stale 5x8 stale 5x8 stale 5x8 stale 5x8 stale
      - series: 'edgecm_outbox_bytes{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 90x8 stale 90x8 stale 90x8 stale 90x8 stale 90x8 stale 90x8 stale 90x8 stale 90x8 stale 90x8 stale
      - series: 'edgecm_outbox_limit_bytes{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 100x8 stale 100x8 stale 100x8 stale 100x8 stale 100x8 stale 100x8 stale 100x8 stale 100x8 stale 100x8 stale
      - series: 'edgecm_damaged_files{job="edgecm", instance="t01:9480", asset="T01"}'
        values: 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale 1x8 stale
    promql_expr_test:
      - expr: *firing
        eval_time: 39m
        exp_samples:
          - {labels: '{alertname="EdgecmDataStale", asset="T01", channel="hss"}', value: 1}
          - {labels: '{alertname="EdgecmNoData", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmOutboxBacklog", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmOutboxFilling", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmStateDamaged", asset="T01"}', value: 1}

  - name: a warning names the part
    interval: 1m
    input_series:
      - series: 'edgecm_fleet_health{asset="T01", channel="hss", health="warning"}'
        values: 1x10
      - series: 'edgecm_fleet_part{asset="T01", channel="hss", part="bearing 2", fault="inner"}'
        values: 1x10
    alert_rule_test:
      - eval_time: 5m
        alertname: EdgecmMachineWarning
        exp_alerts:
          - exp_labels: {asset: T01, channel: hss, severity: warning}
            exp_annotations:
              summary: T01 hss has left its healthy range. It points to bearing 2 (inner).
              action: >-
                Read the reason and the trends on the fleet page. With new impacts or a named part, put it on the
                next visit. If you know of a harmless cause, run `sudo edgecm accept` on the turbine.

  - name: notifications that wait are a trouble only after half an hour
    interval: 1m
    input_series:
      - series: 'edgecm_collector_notices_waiting{instance="fleet:9481"}'
        values: 2x10 0x5 1x40
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples: []
      - expr: *firing
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="EdgecmNotificationsFail"}', value: 1}

  - name: a controller that is gone and files that keep failing, but not one bad file
    interval: 1m
    input_series:
      - series: 'edgecm_controller_stale{asset="T01", name="power_kw"}'
        values: 0x5 1x30
      - series: 'edgecm_watched_files_total{asset="T02", outcome="bad"}'
        values: 0+1x35
      - series: 'edgecm_watched_files_total{asset="T03", outcome="bad"}'
        values: 0x5 1x30
      - series: 'edgecm_snapshots_incomplete_total{asset="T04", channel="hss"}'
        values: 0+1x35
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="EdgecmControllerStale", asset="T01"}', value: 1}
          - {labels: '{alertname="EdgecmInputLost", asset="T02"}', value: 1}
          - {labels: '{alertname="EdgecmInputLost", asset="T04"}', value: 1}
