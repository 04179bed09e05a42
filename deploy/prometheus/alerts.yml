# Alert rules for one Shoal cluster. Every dashboard reports on the whole cluster, so the rules about it take the
# most hopeful view among them: one dashboard that is cut off raises no false alarm.
groups:
  - name: shoal-cluster
    rules:
      - alert: ShoalSlotsNotServed
        expr: max without (instance) (shoal_cluster_slots_served) < 16384
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Only {{ $value }} of 16384 slots are served."
          description: "Clients are being refused. `shoal ctl check` says why, and what to do."
      - alert: ShoalNodeDown
        expr: max without (instance) (shoal_cluster_node_up) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.addr }} is down."
          description: "Restart it, or use `shoal ctl replace-node`."
      - alert: ShoalClusterDegraded
        expr: min without (instance) (shoal_cluster_problems{severity="warning"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The cluster has had a warning for 15 minutes."
          description: "Run `shoal ctl check`."
      - alert: ShoalReplicaNotInSync
        expr: max without (instance) (shoal_cluster_node_synced) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Replica {{ $labels.addr }} has no link to its master."
          description: "Read its log. A failover to it could lose writes."
      - alert: ShoalReplicaBehind
        expr: min without (instance) (shoal_cluster_node_lag_bytes) > 64 * 1024 * 1024
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Replica {{ $labels.addr }} is {{ $value | humanize1024 }}B behind."
          description: "Check its network and CPU."
      - alert: ShoalMemoryNearlyFull
        expr: max without (instance) (shoal_cluster_node_memory_bytes / (shoal_cluster_node_max_memory_bytes > 0)) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.addr }} uses {{ $value | humanizePercentage }} of its maxmemory."
          description: "Add a shard, or rebalance by memory. For a cache that evicts, drop this rule."
      - alert: ShoalPlanFailed
        expr: max without (instance) (shoal_plan_slots{state="failed"})
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Plan {{ $labels.id }} ({{ $labels.operation }}) failed."
          description: "`shoal ctl plan` says why, and `shoal ctl resume` tries again."
      - alert: ShoalNoProxy
        expr: max without (instance) (shoal_cluster_proxies and shoal_dashboard_etcd_up == 1) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No proxy is running."
          description: "Plain clients cannot connect. If all your clients are cluster-aware, drop this rule."
  - name: shoal-administration
    rules:
      - alert: ShoalTargetDown
        expr: up{job=~"shoal-.*"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} at {{ $labels.instance }} does not answer Prometheus."
          description: "Check that it runs."
      - alert: ShoalEtcdDown
        expr: shoal_dashboard_etcd_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Dashboard {{ $labels.instance }} cannot reach etcd."
          description: "Traffic and failover go on. Plans and new proxies wait."
      - alert: ShoalNoLeader
        expr: max without (instance) (shoal_dashboard_leader) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "No dashboard leads."
          description: "The slot table is not being published. Read the dashboards' logs."
  - name: shoal-proxies
    rules:
      - alert: ShoalRequestsFailing
        expr: rate(shoal_proxy_failed_requests_total[1m]) > 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "Proxy {{ $labels.instance }} keeps failing requests."
          description: "It cannot reach a shard. Run `shoal ctl check`."
      - alert: ShoalUnknownOutcomes
        expr: increase(shoal_proxy_unknown_outcomes_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Writes through {{ $labels.instance }} may or may not have run."
          description: "A node was lost while they were under way. Their clients were told."
      - alert: ShoalHighLatency
        expr: histogram_quantile(0.99, rate(shoal_proxy_request_duration_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The 99th percentile at {{ $labels.instance }} is {{ $value | humanizeDuration }}."
          description: "See the slow log and the hot keys on the dashboard's Diagnosis page."
  - name: shoal-nodes
    rules:
      - alert: ShoalLogUnwritable
        expr: shoal_node_log_write_ok == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Node {{ $labels.instance }} cannot write its append-only log."
          description: "It refuses writes. Free some disk space."
      - alert: ShoalSaveFailing
        expr: shoal_node_last_save_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.instance }} cannot save its RDB file."
          description: "Check its disk and its log."
      - alert: ShoalConnectionsRefused
        expr: increase(shoal_node_rejected_connections_total[5m]) > 0 or increase(shoal_proxy_rejected_connections_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is refusing connections."
          description: "Raise its limit on clients, or find the client that leaks them."
      - alert: ShoalCertificateExpiring
        expr: shoal_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The certificate of {{ $labels.instance }} expires within 14 days."
          description: "Overwrite its files with a new one. No restart is needed."
