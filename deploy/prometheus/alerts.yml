# `promtool test rules alerts_test.yml` tests these.
groups:
  - name: firstbreak
    rules:
      - alert: FirstbreakDown
        expr: up{job="firstbreak"} == 0 or absent(up{job="firstbreak"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The daemon {{ $labels.instance }} does not answer"
          description: See whether it runs, and whether Prometheus has its address and its token.

      - alert: FirstbreakDeaf
        expr: |
          firstbreak_silence_seconds > 60
            or max without (code) (firstbreak_problem{code="no_channel_listens"})
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} would not notice an earthquake"
          description: No data arrives, or none that it can use. Its page says why.

      - alert: FirstbreakNotReady
        # The daemon's own verdict, as in /readyz. An average, so that one which comes and goes counts too.
        expr: avg_over_time(firstbreak_ready[1m]) < 0.5
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} could not warn anyone"
          description: No channel listens, the clock is wrong, or the broker passes nothing on. Its page says which.

      - alert: FirstbreakBrokerLost
        # An average, so that a connection which comes and goes counts too.
        expr: avg_over_time(firstbreak_broker_up[1m]) < 0.5
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its MQTT broker"
          description: Alarms wait in the journal, and will arrive as late messages.

      - alert: FirstbreakChannelsStale
        expr: |
          sum without (state) (firstbreak_channels{state="stale"})
            / sum without (state) (firstbreak_channels{state!="set_aside"}) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the channels of {{ $labels.instance }} are stale"
          description: The page lists them. `firstbreak check` shows which streams deliver.

      - alert: FirstbreakStationsMissing
        expr: firstbreak_stations_missing > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear {{ $value }} of its stations"
          description: The page names them.

      - alert: FirstbreakSuspectStation
        expr: firstbreak_suspect_station
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.fault }} of {{ $labels.station }} seems wrong"
          description: It is not trusted in events. Check its sensor, sensitivity, coordinates and clock.

      - alert: FirstbreakDataLate
        expr: firstbreak_data_age_median_seconds > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The data of {{ $labels.instance }} is too old to warn anyone"
          description: Look for a slow link, a wrong clock or a lack of CPU.

      - alert: FirstbreakLinkDown
        expr: firstbreak_link_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.server }}"
          description: "`firstbreak check` tests each server."

      - alert: FirstbreakOutboxGrowing
        # Never empty and no shorter than before: a burst that drains is no fault.
        expr: |
          min_over_time(firstbreak_outbox_messages[2m]) > 0
            and firstbreak_outbox_messages >= firstbreak_outbox_messages offset 2m
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Messages for {{ $labels.output }} pile up in {{ $labels.instance }}"
          description: The page and the log give the output's last error.

      - alert: FirstbreakOutputFailing
        # The broker has a rule of its own.
        expr: firstbreak_output_up{output!="mqtt"} == 0 and firstbreak_outbox_messages > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot deliver to {{ $labels.output }}"
          description: The page and the log give the output's last error.

      - alert: FirstbreakOutputRefuses
        expr: increase(firstbreak_output_refused_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.output }} of {{ $labels.instance }} has refused a message"
          description: It will not be sent again. The log says why.

      - alert: FirstbreakJournalFailing
        expr: firstbreak_journal_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its journal"
          description: Alarms still go out, but a restart would lose those that wait. Is the disk full?
