# Examples, for whoever maintains the boxes and plans the cell. Operators get their alarms from the HMI.
groups:
  - name: cellctl
    rules:
      - alert: ControllerDown
        expr: up{job="cellctl"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controller of {{ $labels.machine }} does not answer. Check its box and its log."

      - alert: ControllerRestarting
        expr: changes(process_start_time_seconds{job="cellctl"}[30m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The controller of {{ $labels.machine }} keeps restarting. Read its log."

      - alert: PlcLost
        expr: cellctl_link_up{link="plc"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The PLC of {{ $labels.machine }} is not heard. Check its power and its cable."

      - alert: LinkDown
        expr: cellctl_link_up{link!="plc"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.machine }} has lost {{ $labels.link }}. Check that device and the network."

      - alert: LinkFlapping
        expr: increase(cellctl_reconnections_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.machine }} keeps reconnecting to {{ $labels.link }}. Check the network."

      - alert: HighAlarm
        expr: cellctl_alarm{priority="high", alarm!="link_lost"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.machine }} has the alarm {{ $labels.alarm }}. The HMI says what to do."

      - alert: CountUnknown
        expr: cellctl_alarm{alarm="count_unknown"}
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The count of {{ $labels.subject }} at {{ $labels.machine }} is unknown. Check its sensor."

      - alert: BufferAboveBound
        expr: cellctl_buffer_pieces > cellctl_buffer_bound_pieces
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.buffer }} stays above its bound. Compare {{ $labels.machine }} with the cell file."

      - alert: FallingBehind
        expr: cellctl_lateness_seconds > 1800 and cellctl_lateness_seconds > cellctl_lateness_seconds offset 1h
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.machine }} is over half an hour behind its plan, and not catching up."

      - alert: SlowReaction
        expr: histogram_quantile(0.9, rate(cellctl_reaction_seconds_bucket[1h])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The commands of {{ $labels.machine }} are slow to leave. Check the box's disk and load."
