# An alert about a channel takes the word of its daemon and of the collector, so scraping either is enough.
# None compares Prometheus's clock with a turbine's. Without `last_over_time`, each scrape that a poor link
# loses would resolve an alert, or start its `for` again.
groups:
  - name: edgecm-machines
    rules:
      - alert: EdgecmMachineAlarm
        expr: |
          max by (asset, channel) (
            last_over_time(edgecm_health{health="alarm"}[1h])
            or last_over_time(edgecm_fleet_health{health="alarm"}[1h])
          ) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.asset }} {{ $labels.channel }} is far from its healthy vibration.
            {{- with printf "last_over_time(edgecm_part{asset=%q,channel=%q}[1h]) or last_over_time(edgecm_fleet_part{asset=%q,channel=%q}[1h])" $labels.asset $labels.channel $labels.asset $labels.channel | query }} It points to {{ . | first | label "part" }} ({{ . | first | label "fault" }}).{{ end }}
          action: >-
            Read the reason on the fleet page, and have the drivetrain inspected at this sensor soon. After a
            repair, run `sudo edgecm rebaseline` on the turbine.

      - alert: EdgecmMachineWarning
        expr: |
          max by (asset, channel) (
            last_over_time(edgecm_health{health="warning"}[1h])
            or last_over_time(edgecm_fleet_health{health="warning"}[1h])
          ) == 1
          unless on (asset, channel) ALERTS{alertname="EdgecmMachineAlarm", alertstate="firing"}
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.asset }} {{ $labels.channel }} has left its healthy range.
            {{- with printf "last_over_time(edgecm_part{asset=%q,channel=%q}[1h]) or last_over_time(edgecm_fleet_part{asset=%q,channel=%q}[1h])" $labels.asset $labels.channel $labels.asset $labels.channel | query }} It points to {{ . | first | label "part" }} ({{ . | first | label "fault" }}).{{ end }}
          action: >-
            Read the reason and the trends on the fleet page. With new impacts or a named part, put it on the
            next visit. If you know of a harmless cause, run `sudo edgecm accept` on the turbine.

  - name: edgecm-channels
    rules:
      - alert: EdgecmSensorFault
        expr: |
          max by (asset, channel) (
            avg_over_time(edgecm_state{state="sensor_fault"}[15m])
            or avg_over_time(edgecm_fleet_sensor_fault[15m])
          ) > 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} {{ $labels.channel }} gives a signal that is unfit to judge."
          action: >-
            `sudo edgecm status` names the fault. Check the sensor, its cable, its mounting and the DAQ's
            range. A new sensor needs `edgecm rebaseline --channel`.

      - alert: EdgecmDataStale
        expr: |
          max by (asset, channel) (
            last_over_time(edgecm_silent[15m]) or last_over_time(edgecm_fleet_silent[15m])
          ) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} {{ $labels.channel }} has gone silent, so its health is not known."
          action: >-
            If the whole turbine is silent, check its power and its link. Otherwise check the DAQ, and look for
            rejected frames in `journalctl -u edgecm`. For a channel that is gone for good, list the others as
            the daemon's `channel`, and this one as the collector's `retired`.

      - alert: EdgecmNoData
        expr: last_over_time(edgecm_channels[15m]) == 0 or last_over_time(edgecm_fleet_never_heard[5m]) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No data has ever come from {{ or $labels.asset $labels.instance }}."
          action: >-
            Compare the daemon's `source`, `socket` and `bind` with the DAQ's, and its `collector` and keys with
            the collector's. `journalctl -u edgecm` says what it has refused or cannot reach.

      - alert: EdgecmNotJudged
        expr: |
          max by (asset, channel) (
            last_over_time(edgecm_status{status="unjudged"}[6h])
            or last_over_time(edgecm_fleet_status{status="unjudged"}[6h])
          ) == 1
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} {{ $labels.channel }} sends data, but is not being judged."
          action: >-
            `sudo edgecm status` says why. A week of idle can be a cut cable or too high a `min_rms`. A new
            operating state that lasts needs `edgecm accept`. Two daemons under one name need a name each.

  - name: edgecm-daemons
    rules:
      - alert: EdgecmDaemonDown
        expr: up{job="edgecm"} == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The daemon of {{ or $labels.asset $labels.instance }} does not answer."
          action: >-
            If the turbine cannot be reached at all, it is the link or the power, and messages wait in the
            outbox. Otherwise read `systemctl status edgecm`, which shows why it cannot start.

      - alert: EdgecmRestarting
        expr: changes(process_start_time_seconds{job=~"edgecm|edgecm-collector"}[1h]) > 3
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} keeps restarting."
          action: >-
            Its journal says whether it was the watchdog, the memory limit or an error. For memory, raise
            MemoryMax with `systemctl edit`.

      - alert: EdgecmShedding
        expr: |
          sum by (asset) (rate(edgecm_blocks_total{outcome=~"shed|truncated|error"}[15m]))
          / sum by (asset) (rate(edgecm_blocks_total[15m])) > 0.05
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.asset }} sheds or cuts short {{ $value | humanizePercentage }} of its blocks."
          action: >-
            Look for another busy process, a hot processor, or a DAQ that sends faster than real time. Otherwise
            watch fewer channels, or raise CPUQuota or `budget_ms`.

      - alert: EdgecmFramesRejected
        expr: rate(edgecm_frames_rejected_total[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} keeps rejecting frames: {{ $labels.reason }}."
          action: "`journalctl -u edgecm -p warning` gives the cause. Correct the DAQ, or the setting that it names."

      - alert: EdgecmControllerStale
        expr: last_over_time(edgecm_controller_stale[15m]) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} gets no {{ $labels.name }} from the turbine's controller."
          action: >-
            The vibration is still monitored, under wider limits. `edgecm run --check` with the daemon's
            `--config` reads each value, and says what is wrong.

      - alert: EdgecmInputLost
        expr: |
          sum by (asset, instance) (increase(edgecm_watched_files_total{outcome="bad"}[6h])) > 2
          or sum by (asset, instance) (increase(edgecm_snapshots_incomplete_total[6h])) > 2
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} gets bad files or incomplete snapshots."
          action: "`journalctl -u edgecm -p warning` names the file or the channel, and the cause. Correct the DAQ."

      - alert: EdgecmOutboxBacklog
        expr: last_over_time(edgecm_outbox_messages[15m]) > 0 and rate(edgecm_messages_delivered_total[30m]) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} cannot deliver, and {{ $value }} messages wait."
          action: >-
            Nothing is lost yet. `journalctl -u edgecm -p warning` says whether the collector is out of reach
            or refuses the key. Mend the link, or the collector's allowed keys.

      - alert: EdgecmOutboxFilling
        expr: last_over_time(edgecm_outbox_bytes[1h]) / last_over_time(edgecm_outbox_limit_bytes[1h]) > 0.8
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The outbox of {{ or $labels.asset $labels.instance }} is {{ $value | humanizePercentage }} full."
          action: >-
            Once it is full, the oldest readings are dropped. Mend the link, or raise `outbox_mb` or
            `publish_every`.

      - alert: EdgecmStateNotSaved
        expr: rate(edgecm_state_save_failures_total[5m]) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} cannot save its state."
          action: >-
            It goes on from memory, so do not restart it. Free some disk, or find out why the disk has become
            read-only. It then saves by itself.

      - alert: EdgecmStateDamaged
        expr: last_over_time(edgecm_damaged_files[1h]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.asset $labels.instance }} has set a damaged state file aside."
          action: >-
            It has gone on from the last good state. Look for disk errors in `journalctl -k`, and plan a new card
            if it happens again. Deleting /var/lib/edgecm/*-damaged-* ends this alert.

  - name: edgecm-collector
    rules:
      - alert: EdgecmCollectorDown
        expr: up{job="edgecm-collector"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The collector at {{ $labels.instance }} does not answer."
          action: >-
            Messages wait on the turbines meanwhile. Read `systemctl status edgecm-collector`. If it runs,
            Prometheus may lack its token.

      - alert: EdgecmNotificationsFail
        expr: max by (instance) (edgecm_collector_notices_waiting) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The collector at {{ $labels.instance }} cannot deliver its notifications."
          action: >-
            Look at the cases on the fleet page meanwhile. It names the address that fails; try that with
            `apprise -vv -b test ADDRESS`.

      - alert: EdgecmCollectorCannotStore
        expr: |
          max by (instance) (
            edgecm_collector_database_up == 0 or rate(edgecm_collector_messages_total{outcome="failed"}[5m]) > 0
          )
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The collector at {{ $labels.instance }} cannot use its database."
          action: >-
            The fleet's health is out of date, and messages wait on the turbines. `journalctl -u edgecm-collector`
            gives the database's words. Check its disk or its server.
