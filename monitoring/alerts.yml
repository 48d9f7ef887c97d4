# Prometheus alert rules for Ringvote. They expect the daemons in a job named "ringvote".
groups:
  - name: ringvote
    rules:
      - alert: RingvoteDaemonDown
        expr: up{job="ringvote"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Start it, or check the network."

      # While a daemon is down, all the others miss it, and the alert above has said so.
      - alert: RingvoteLinkDown
        expr: ringvote_daemons_unheard > 0 unless on (job) up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not hear {{ $value }} daemons. `ringvote status` says why."

      - alert: RingvoteNotInCluster
        expr: ringvote_in_cluster == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has been removed, or cannot join. Stop it, or read its log."

      - alert: RingvoteNodeLeftDrained
        expr: max by (job) (ringvote_nodes_drained) > 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "A node is still drained, and would not be replaced if it failed. Resume it."

      - alert: RingvoteTooFewReplicas
        expr: min by (job) (ringvote_shard_replicas_min) < 3
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Some shards would stop with any one of their nodes. Run `ringvote status`."

      - alert: RingvoteShardsWithoutLeader
        expr: max by (job) (ringvote_shards_without_leader) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Some daemon reaches no leader for {{ $value }} shards. Run `ringvote status`."

      - alert: RingvoteDirectoryWithoutLeader
        expr: max by (job) (ringvote_directory_has_leader) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Nothing can be repaired or moved: the coordinators have no leader. Run `ringvote status`."

      - alert: RingvoteRequestsFailing
        expr: |
          sum by (job) (rate(ringvote_replies_total{status=~"unavailable|unknown"}[5m]))
            / sum by (job) (rate(ringvote_replies_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail or time out. Run `ringvote status`."

      - alert: RingvoteTransactionStuck
        expr: ringvote_in_doubt_oldest_seconds > 30
        labels: {severity: critical}
        annotations:
          summary: "A transaction in doubt holds locks on {{ $labels.instance }}. Run `ringvote txns`."

      - alert: RingvoteFollowersLagging
        expr: sum by (job) (ringvote_followers_lagging) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} replicas stay silent or far behind. Run `ringvote status`."

      # One failover, or one rolling restart, is over before this has lasted long enough.
      - alert: RingvoteLeadersUnstable
        expr: sum by (job) (increase(ringvote_elections_won_total[5m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Leaders keep changing. Unless the ring is being changed, check the network."

      - alert: RingvoteFlushesSlow
        expr: histogram_quantile(0.99, rate(ringvote_flush_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Flushes on {{ $labels.instance }} take over 250 ms. Check its disk."

      # A flush that never ends is in no histogram.
      - alert: RingvoteDiskStuck
        expr: ringvote_disk_stuck == 1
        labels: {severity: critical}
        annotations:
          summary: "A write on {{ $labels.instance }} has hung for over 10 s. Check its disk."

      - alert: RingvoteDiskFilling
        expr: ringvote_disk_free_bytes / ringvote_disk_size_bytes < 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Less than a tenth of the disk of {{ $labels.instance }} is free."

      - alert: RingvoteDiskFull
        expr: ringvote_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes. Free some space, or delete keys."

      - alert: RingvoteReplicasDiffered
        expr: |
          increase(ringvote_replicas_condemned_total[1h]) > 0
            or increase(ringvote_slices_disputed_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} saw replicas differ. Run `ringvote verify`."

      - alert: RingvoteStoreWentBack
        expr: ringvote_replicas_rolled_back > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Replicas on {{ $labels.instance }} do not vote. Run `ringvote status`."

      - alert: RingvoteWritesSetAside
        expr: ringvote_diverged_files > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has set aside writes that the others lack. See the runbook."

      - alert: RingvoteCertificateExpiring
        expr: |
          ringvote_certificate_expiry_timestamp_seconds - time() < 14 * 86400
            or ringvote_authority_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The certificate or authority of {{ $labels.instance }} has under 14 days left."
