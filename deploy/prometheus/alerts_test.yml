rule_files: [alerts.yml]
evaluation_interval: 15s

# In each test, instance a has the fault and the others only look like it.
tests:
  - name: a dead daemon, and not a restart
    interval: 15s
    input_series:
      - {series: 'up{job="firstbreak",instance="a"}', values: 1 1 0x10}
      - {series: 'up{job="firstbreak",instance="b"}', values: 1 1 1 1 1 1 0 1}
    alert_rule_test:
      - {eval_time: 45s, alertname: FirstbreakDown}
      - eval_time: 90s
        alertname: FirstbreakDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, job: firstbreak}
            exp_annotations:
              summary: The daemon a does not answer
              description: See whether it runs, and whether Prometheus has its address and its token.

  - name: no daemon among the targets
    interval: 15s
    input_series: []
    alert_rule_test:
      - eval_time: 1m
        alertname: FirstbreakDown
        exp_alerts:
          - exp_labels: {severity: critical, job: firstbreak}
            exp_annotations:
              summary: The daemon  does not answer
              description: See whether it runs, and whether Prometheus has its address and its token.

  - name: no data
    interval: 15s
    input_series:
      - {series: 'firstbreak_silence_seconds{instance="a"}', values: 0+15x10 0x10}
      - {series: 'firstbreak_silence_seconds{instance="b"}', values: 9x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: FirstbreakDeaf}
      - {eval_time: 4m, alertname: FirstbreakDeaf}
      - eval_time: 2m
        alertname: FirstbreakDeaf
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a would not notice an earthquake
              description: No data arrives, or none that it can use. Its page says why.

  - name: data, but only flat channels
    interval: 15s
    input_series:
      - {series: 'firstbreak_silence_seconds{instance="a"}', values: 0x10}
      - {series: 'firstbreak_problem{instance="a",code="no_channel_listens"}', values: 1x10}
      - {series: 'firstbreak_problem{instance="b",code="link_down"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 15s, alertname: FirstbreakDeaf}
      - eval_time: 1m
        alertname: FirstbreakDeaf
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a would not notice an earthquake
              description: No data arrives, or none that it can use. Its page says why.

  - name: a lost broker, and not a reconnection
    interval: 15s
    input_series:
      - {series: 'firstbreak_broker_up{instance="a"}', values: 1x4 0x10}
      - {series: 'firstbreak_broker_up{instance="b"}', values: 1x7 0 1x7}
    alert_rule_test:
      - {eval_time: 75s, alertname: FirstbreakBrokerLost}
      - eval_time: 135s
        alertname: FirstbreakBrokerLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a has lost its MQTT broker
              description: Alarms wait in the journal, and will arrive as late messages.

  - name: many stale channels
    interval: 15s
    input_series:
      - {series: 'firstbreak_channels{instance="a",state="stale"}', values: 3x30}
      - {series: 'firstbreak_channels{instance="a",state="ok"}', values: 7x30}
      - {series: 'firstbreak_channels{instance="a",state="set_aside"}', values: 20x30}
      - {series: 'firstbreak_channels{instance="b",state="stale"}', values: 3x30}
      - {series: 'firstbreak_channels{instance="b",state="ok"}', values: 97x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: FirstbreakChannelsStale}
      - eval_time: 6m
        alertname: FirstbreakChannelsStale
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: 30% of the channels of a are stale
              description: The page lists them. `firstbreak check` shows which streams deliver.

  - name: old data, and not a backlog being caught up
    interval: 15s
    input_series:
      - {series: 'firstbreak_data_age_median_seconds{instance="a"}', values: 45x30}
      - {series: 'firstbreak_data_age_median_seconds{instance="b"}', values: 600 300 100 2x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: FirstbreakDataLate}
      - eval_time: 6m
        alertname: FirstbreakDataLate
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The data of a is too old to warn anyone
              description: Look for a slow link, a wrong clock or a lack of CPU.

  - name: a lost server
    interval: 15s
    input_series:
      - {series: 'firstbreak_link_up{instance="a",server="one"}', values: 0x30}
      - {series: 'firstbreak_link_up{instance="a",server="two"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 4m, alertname: FirstbreakLinkDown}
      - eval_time: 6m
        alertname: FirstbreakLinkDown
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, server: one}
            exp_annotations:
              summary: a cannot reach one
              description: "`firstbreak check` tests each server."

  - name: a growing outbox, and not one that drains
    interval: 15s
    input_series:
      - {series: 'firstbreak_outbox_messages{instance="a",output="mqtt"}', values: 0+3x30}
      - {series: 'firstbreak_outbox_messages{instance="b",output="mqtt"}', values: 900-20x30}
      - {series: 'firstbreak_outbox_messages{instance="c",output="mqtt"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 3m, alertname: FirstbreakOutboxGrowing}
      - eval_time: 5m
        alertname: FirstbreakOutboxGrowing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, output: mqtt}
            exp_annotations:
              summary: Messages for mqtt pile up in a
              description: The page and the log give the output's last error.

  - name: one alarm that is stuck
    interval: 15s
    input_series:
      - {series: 'firstbreak_outbox_messages{instance="a",output="webhook-1"}', values: 0 1x30}
    alert_rule_test:
      - {eval_time: 3m, alertname: FirstbreakOutboxGrowing}
      - eval_time: 5m
        alertname: FirstbreakOutboxGrowing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, output: webhook-1}
            exp_annotations:
              summary: Messages for webhook-1 pile up in a
              description: The page and the log give the output's last error.

  - name: a refusal
    interval: 15s
    input_series:
      - {series: 'firstbreak_output_refused_total{instance="a",output="webhook-1"}', values: 0x4 1x80}
    alert_rule_test:
      - {eval_time: 1m, alertname: FirstbreakOutputRefuses}
      - {eval_time: 20m, alertname: FirstbreakOutputRefuses}
      - eval_time: 2m
        alertname: FirstbreakOutputRefuses
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, output: webhook-1}
            exp_annotations:
              summary: webhook-1 of a has refused a message
              description: It will not be sent again. The log says why.

  - name: a full disk
    interval: 15s
    input_series:
      - {series: 'firstbreak_journal_up{instance="a"}', values: 1 0x10}
      - {series: 'firstbreak_journal_up{instance="b"}', values: 1x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: FirstbreakJournalFailing}
      - eval_time: 2m
        alertname: FirstbreakJournalFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a cannot write its journal
              description: Alarms still go out, but a restart would lose those that wait. Is the disk full?

  - name: not ready, for long or for most of the time, and not a start
    interval: 15s
    input_series:
      - {series: 'firstbreak_ready{instance="a"}', values: 1x4 0 0 0 1 0 0 0 1 0 0 0}
      - {series: 'firstbreak_ready{instance="b"}', values: 0 1x15}
    alert_rule_test:
      - {eval_time: 45s, alertname: FirstbreakNotReady}
      - eval_time: 210s
        alertname: FirstbreakNotReady
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a could not warn anyone
              description: No channel listens, the clock is wrong, or the broker passes nothing on. Its page says which.

  - name: missing and suspect stations, and not a short outage
    interval: 1m
    input_series:
      - {series: 'firstbreak_stations_missing{instance="a"}', values: 2x20}
      - {series: 'firstbreak_stations_missing{instance="b"}', values: 0x12 1x8}
      - {series: 'firstbreak_suspect_station{instance="a",station="XX.B",fault="gain"}', values: 1x20}
    alert_rule_test:
      - eval_time: 16m
        alertname: FirstbreakStationsMissing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a does not hear 2 of its stations
              description: The page names them.
      - eval_time: 1m
        alertname: FirstbreakSuspectStation
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, station: XX.B, fault: gain}
            exp_annotations:
              summary: The gain of XX.B seems wrong
              description: It is not trusted in events. Check its sensor, sensitivity, coordinates and clock.

  - name: an output that fails, and not one that once refused a message
    interval: 15s
    input_series:
      - {series: 'firstbreak_output_up{instance="a",output="notify-1"}', values: 0x10}
      - {series: 'firstbreak_outbox_messages{instance="a",output="notify-1"}', values: 1x10}
      - {series: 'firstbreak_output_up{instance="b",output="notify-1"}', values: 0x10}
      - {series: 'firstbreak_outbox_messages{instance="b",output="notify-1"}', values: 0x10}
    alert_rule_test:
      - eval_time: 90s
        alertname: FirstbreakOutputFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, output: notify-1}
            exp_annotations:
              summary: a cannot deliver to notify-1
              description: The page and the log give the output's last error.
