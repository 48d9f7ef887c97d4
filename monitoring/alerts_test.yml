# For `promtool test rules`. Where there are two, "a" is in trouble and "b" is not.
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a restart is no alert, and a daemon that stays down is one
    interval: 30s
    input_series:
      - {series: 'up{job="ringvote", instance="a"}', values: 1 0x9}
      - {series: 'up{job="ringvote", instance="b"}', values: 1 1 1 1 0 1}
      - {series: 'up{job="other", instance="c"}', values: 0x9}
    alert_rule_test:
      - alertname: RingvoteDaemonDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, job: ringvote, instance: a}
            exp_annotations: {summary: "a does not answer. Start it, or check the network."}

  - name: a link that is down is an alert, unless a daemon that is down explains it
    interval: 1m
    input_series:
      - {series: 'ringvote_daemons_unheard{job="a", instance="a1"}', values: 3x9}
      - {series: 'up{job="a", instance="a2"}', values: 1x9}
      - {series: 'ringvote_daemons_unheard{job="b", instance="b1"}', values: 1x9}
      - {series: 'up{job="b", instance="b2"}', values: 0x9}
    alert_rule_test:
      - alertname: RingvoteLinkDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: a, instance: a1}
            exp_annotations: {summary: "a1 does not hear 3 daemons. `ringvote status` says why."}

  - name: maintenance and a start are no alerts, but what is left that way is
    interval: 5m
    input_series:
      - {series: 'ringvote_in_cluster{instance="a"}', values: 0x80}
      - {series: 'ringvote_in_cluster{instance="b"}', values: 0 1x79}
      - {series: 'ringvote_nodes_drained{job="a"}', values: 1x80}
      - {series: 'ringvote_nodes_drained{job="b"}', values: 1x12 0x67}
      - {series: 'ringvote_shard_replicas_min{job="a"}', values: 2x80}
      - {series: 'ringvote_shard_replicas_min{job="b"}', values: 3x80}
    alert_rule_test:
      - {alertname: RingvoteNodeLeftDrained, eval_time: 1h}
      - alertname: RingvoteNotInCluster
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a has been removed, or cannot join. Stop it, or read its log."}
      - alertname: RingvoteNodeLeftDrained
        eval_time: 361m
        exp_alerts:
          - exp_labels: {severity: warning, job: a}
            exp_annotations:
              summary: "A node is still drained, and would not be replaced if it failed. Resume it."
      - alertname: RingvoteTooFewReplicas
        eval_time: 61m
        exp_alerts:
          - exp_labels: {severity: warning, job: a}
            exp_annotations:
              summary: "Some shards would stop with any one of their nodes. Run `ringvote status`."

  - name: a disk that hangs is an alert at once
    interval: 1m
    input_series:
      - {series: 'ringvote_disk_stuck{instance="a"}', values: 0 1}
      - {series: 'ringvote_disk_stuck{instance="b"}', values: 0 0}
    alert_rule_test:
      - alertname: RingvoteDiskStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "A write on a has hung for over 10 s. Check its disk."}

  - name: an election is no alert, and a lost majority is one
    interval: 1m
    input_series:
      - {series: 'ringvote_shards_without_leader{instance="a"}', values: 0 21 0 0 7x9}
      - {series: 'ringvote_shards_without_leader{instance="b"}', values: 0x13}
      - {series: 'ringvote_directory_has_leader{instance="a"}', values: 0x13}
      - {series: 'ringvote_directory_has_leader{instance="b"}', values: 1x3 0x9}
    alert_rule_test:
      - {alertname: RingvoteShardsWithoutLeader, eval_time: 1m}
      - {alertname: RingvoteDirectoryWithoutLeader, eval_time: 3m}
      - alertname: RingvoteShardsWithoutLeader
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Some daemon reaches no leader for 7 shards. Run `ringvote status`."
      - alertname: RingvoteDirectoryWithoutLeader
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Nothing can be repaired or moved: the coordinators have no leader. Run `ringvote status`."

  - name: timeouts are failures, and failed conditions are not
    interval: 1m
    input_series:
      - {series: 'ringvote_replies_total{job="a", status="done"}', values: 0+90x15}
      - {series: 'ringvote_replies_total{job="a", status="unknown"}', values: 0+10x15}
      - {series: 'ringvote_replies_total{job="b", status="failed"}', values: 0+90x15}
      - {series: 'ringvote_replies_total{job="b", status="unknown"}', values: 0x15}
    alert_rule_test:
      - alertname: RingvoteRequestsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: a}
            exp_annotations: {summary: "10% of requests fail or time out. Run `ringvote status`."}

  - name: only an old transaction in doubt is stuck
    interval: 1m
    input_series:
      - {series: 'ringvote_in_doubt_oldest_seconds{instance="a"}', values: 0+60x2}
      - {series: 'ringvote_in_doubt_oldest_seconds{instance="b"}', values: 2x2}
    alert_rule_test:
      - alertname: RingvoteTransactionStuck
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "A transaction in doubt holds locks on a. Run `ringvote txns`."

  - name: lag and elections count only if they go on
    interval: 1m
    input_series:
      - {series: 'ringvote_followers_lagging{job="a"}', values: 3x40}
      - {series: 'ringvote_followers_lagging{job="b"}', values: 0x30 21x9}
      - {series: 'ringvote_elections_won_total{job="a"}', values: 0+1x40}
      - {series: 'ringvote_elections_won_total{job="b"}', values: 21x35 64x4}
    alert_rule_test:
      - alertname: RingvoteFollowersLagging
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, job: a}
            exp_annotations:
              summary: "3 replicas stay silent or far behind. Run `ringvote status`."
      - alertname: RingvoteLeadersUnstable
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: warning, job: a}
            exp_annotations:
              summary: "Leaders keep changing. Unless the ring is being changed, check the network."

  - name: a disk is slow, fills, and is full
    interval: 1m
    input_series:
      - {series: 'ringvote_flush_duration_seconds_bucket{instance="a", le="0.1"}', values: 0+90x15}
      - {series: 'ringvote_flush_duration_seconds_bucket{instance="a", le="1"}', values: 0+99x15}
      - {series: 'ringvote_flush_duration_seconds_bucket{instance="a", le="+Inf"}', values: 0+99x15}
      - {series: 'ringvote_flush_duration_seconds_bucket{instance="b", le="0.1"}', values: 0+99x15}
      - {series: 'ringvote_flush_duration_seconds_bucket{instance="b", le="+Inf"}', values: 0+99x15}
      - {series: 'ringvote_disk_size_bytes{instance="a"}', values: 100x15}
      - {series: 'ringvote_disk_free_bytes{instance="a"}', values: 15-1x15}
      - {series: 'ringvote_disk_full{instance="a"}', values: 0x14 1}
    alert_rule_test:
      - {alertname: RingvoteDiskFilling, eval_time: 5m}
      - {alertname: RingvoteDiskFull, eval_time: 14m}
      - alertname: RingvoteFlushesSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Flushes on a take over 250 ms. Check its disk."}
      - alertname: RingvoteDiskFilling
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Less than a tenth of the disk of a is free."}
      - alertname: RingvoteDiskFull
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a refuses writes. Free some space, or delete keys."}

  - name: a replica that differed is told of for an hour
    interval: 1m
    input_series:
      - {series: 'ringvote_replicas_condemned_total{instance="a"}', values: 0 0 1x70}
    alert_rule_test:
      - {alertname: RingvoteReplicasDiffered, eval_time: 70m}
      - alertname: RingvoteReplicasDiffered
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a saw replicas differ. Run `ringvote verify`."}

  - name: a store went back, and another node had writes that were lost with it
    interval: 1m
    input_series:
      - {series: 'ringvote_replicas_rolled_back{instance="a"}', values: 0 4x9}
      - {series: 'ringvote_diverged_files{instance="b"}', values: 0 2x9}
    alert_rule_test:
      - {alertname: RingvoteStoreWentBack, eval_time: 2m}
      - alertname: RingvoteStoreWentBack
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Replicas on a do not vote. Run `ringvote status`."}
      - alertname: RingvoteWritesSetAside
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations: {summary: "b has set aside writes that the others lack. See the runbook."}

  - name: an authority runs out before its certificate
    interval: 1m
    input_series:
      - {series: 'ringvote_certificate_expiry_timestamp_seconds{instance="a"}', values: 9000000x1}
      - {series: 'ringvote_authority_expiry_timestamp_seconds{instance="a"}', values: 1000000x1}
      - {series: 'ringvote_certificate_expiry_timestamp_seconds{instance="b"}', values: 9000000x1}
    alert_rule_test:
      - alertname: RingvoteCertificateExpiring
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "The certificate or authority of a has under 14 days left."
