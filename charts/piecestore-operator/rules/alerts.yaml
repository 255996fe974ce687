# Written by scripts/dashboards.ts.
groups:
  - name: piecestore
    rules:
      - alert: PiecestoreNodeDown
        expr: min by (namespace, store_cluster, node) (piecestore_operator_node_ready or up{store_cluster!=""}) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A node is down.
          description: The writer or verifier of {{ $labels.namespace }}/{{ $labels.node }} is not ready, or cannot be scraped.
          runbook_url: docs/runbooks.md#piecestorenodedown
          runbook: docs/runbooks.md#piecestorenodedown
      - alert: PiecestoreQuorumAtRisk
        expr: |-
          max by (namespace, store_cluster) (piecestore_operator_quorum_margin_nodes) == 0
          and max by (namespace, store_cluster) (piecestore_operator_replication_factor) > 2
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: One more failure would cost a quorum.
          description: "{{ $labels.namespace }}/{{ $labels.store_cluster }} has so many nodes down or resyncing that it cannot spare another."
          runbook_url: docs/runbooks.md#piecestorequorumatrisk
          runbook: docs/runbooks.md#piecestorequorumatrisk
      - alert: PiecestoreQuorumLost
        expr: max by (namespace, store_cluster) (piecestore_operator_quorum_margin_nodes) < 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Partitions have lost their quorum.
          description: "{{ $labels.namespace }}/{{ $labels.store_cluster }} has too many nodes down or resyncing to serve every name."
          runbook_url: docs/runbooks.md#piecestorequorumlost
          runbook: docs/runbooks.md#piecestorequorumlost
      - alert: PiecestoreRequestsFailing
        expr: |-
          sum by (namespace, store_cluster) (rate(piecestore_requests_total{outcome=~"unavailable|full|error"}[5m]))
          / sum by (namespace, store_cluster) (rate(piecestore_requests_total[5m])) > 0.05
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Requests are failing.
          description: "{{ $labels.namespace }}/{{ $labels.store_cluster }} answers {{ $value | humanizePercentage }} of requests with a server error."
          runbook_url: docs/runbooks.md#piecestorerequestsfailing
          runbook: docs/runbooks.md#piecestorerequestsfailing
      - alert: PiecestoreS3OperationFailing
        expr: |-
          sum by (namespace, store_cluster, operation) (rate(piecestore_s3_requests_total{outcome=~"unavailable|full|error"}[5m]))
          / sum by (namespace, store_cluster, operation) (rate(piecestore_s3_requests_total[5m])) > 0.2
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: One kind of S3 request keeps failing.
          description: "{{ $labels.namespace }}/{{ $labels.store_cluster }} answers {{ $value | humanizePercentage }} of {{ $labels.operation }} requests with a server error."
          runbook_url: docs/runbooks.md#piecestores3operationfailing
          runbook: docs/runbooks.md#piecestores3operationfailing
      - alert: PiecestoreS3RequestsDenied
        expr: |-
          sum by (namespace, store_cluster) (rate(piecestore_s3_requests_total{outcome="denied"}[5m])) / sum by (namespace, store_cluster) (rate(piecestore_s3_requests_total[5m])) > 0.25
          and sum by (namespace, store_cluster) (rate(piecestore_s3_requests_total{outcome="denied"}[5m])) > 0.1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Many S3 requests are denied.
          description: "{{ $labels.namespace }}/{{ $labels.store_cluster }} answers {{ $value | humanizePercentage }} of S3 requests with 403."
          runbook_url: docs/runbooks.md#piecestores3requestsdenied
          runbook: docs/runbooks.md#piecestores3requestsdenied
      - alert: PiecestoreCertificateExpiring
        expr: max by (namespace, store_cluster) (piecestore_operator_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: A TLS certificate ends within a week.
          description: The certificate of {{ $labels.namespace }}/{{ $labels.store_cluster }} has {{ $value | humanizeDuration }} left.
          runbook_url: docs/runbooks.md#piecestorecertificateexpiring
          runbook: docs/runbooks.md#piecestorecertificateexpiring
      - alert: PiecestoreCertificateAlmostExpired
        expr: max by (namespace, store_cluster) (piecestore_operator_certificate_expiry_timestamp_seconds) - time() < 6 * 3600
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A TLS certificate ends within hours, or has ended.
          description: The certificate of {{ $labels.namespace }}/{{ $labels.store_cluster }} has {{ $value | humanizeDuration }} left. Then clients and peers refuse it.
          runbook_url: docs/runbooks.md#piecestorecertificatealmostexpired
          runbook: docs/runbooks.md#piecestorecertificatealmostexpired
      - alert: PiecestoreDiskFilling
        expr: |-
          max by (namespace, store_cluster, node) (piecestore_free_bytes) / (max by (namespace, store_cluster, node) (piecestore_free_bytes) + sum by (namespace, store_cluster, node) (piecestore_space_bytes)) < 0.15
          or max by (namespace, store_cluster, node) (piecestore_free_bytes) / (max by (namespace, store_cluster, node) (piecestore_free_bytes) + sum by (namespace, store_cluster, node) (piecestore_space_bytes)) < 0.4
          and max by (namespace, store_cluster, node) (predict_linear(piecestore_free_bytes[1d], 4 * 86400)) < 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: A volume is low on space, or will be full within four days.
          description: "{{ $labels.namespace }}/{{ $labels.node }} has {{ $value | humanizePercentage }} of its space left."
          runbook_url: docs/runbooks.md#piecestorediskfilling
          runbook: docs/runbooks.md#piecestorediskfilling
      - alert: PiecestoreDiskAlmostFull
        expr: max by (namespace, store_cluster, node) (piecestore_free_bytes) / (max by (namespace, store_cluster, node) (piecestore_free_bytes) + sum by (namespace, store_cluster, node) (piecestore_space_bytes)) < 0.07
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A volume is about to refuse writes.
          description: "{{ $labels.namespace }}/{{ $labels.node }} has {{ $value | humanizePercentage }} of its space left."
          runbook_url: docs/runbooks.md#piecestorediskalmostfull
          runbook: docs/runbooks.md#piecestorediskalmostfull
      - alert: PiecestoreDiskFull
        expr: max by (namespace, store_cluster, node) (piecestore_disk_state{state="full"} or piecestore_operator_node_disk_state{state="full"}) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A volume has no room for new data.
          description: "{{ $labels.namespace }}/{{ $labels.node }} stores no new blobs, so what is written now has a copy less or is refused."
          runbook_url: docs/runbooks.md#piecestorediskfull
          runbook: docs/runbooks.md#piecestorediskfull
      - alert: PiecestoreDiskReadOnly
        expr: max by (namespace, store_cluster, node) (piecestore_disk_state{state="read_only"} or piecestore_operator_node_disk_state{state="read_only"}) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A volume is read-only.
          description: "{{ $labels.namespace }}/{{ $labels.node }} takes no writes or deletes, and counts for no write's majority."
          runbook_url: docs/runbooks.md#piecestorediskreadonly
          runbook: docs/runbooks.md#piecestorediskreadonly
      - alert: PiecestoreDiskFailing
        expr: max by (namespace, store_cluster, node) (avg_over_time(piecestore_disk_state{state="failing"}[15m]) or avg_over_time(piecestore_operator_node_disk_state{state="failing"}[15m])) > 0.2
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: A disk keeps giving errors.
          description: Reads, writes or syncs fail on the volume of {{ $labels.namespace }}/{{ $labels.node }}.
          runbook_url: docs/runbooks.md#piecestorediskfailing
          runbook: docs/runbooks.md#piecestorediskfailing
      - alert: PiecestoreDiskSlow
        expr: max by (namespace, store_cluster, node) (avg_over_time(piecestore_disk_state{state="slow"}[15m]) or avg_over_time(piecestore_operator_node_disk_state{state="slow"}[15m])) > 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A disk is slow or hangs.
          description: "{{ $labels.namespace }}/{{ $labels.node }} falls behind the other owners, and repair has to make up for it."
          runbook_url: docs/runbooks.md#piecestorediskslow
          runbook: docs/runbooks.md#piecestorediskslow
      - alert: PiecestoreBlobsLacking
        expr: max by (namespace, store_cluster, node) (piecestore_lacks_blobs) == 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: A node has yet to copy some blobs.
          description: Some data has a copy less, since {{ $labels.namespace }}/{{ $labels.node }} holds its rows without the bytes.
          runbook_url: docs/runbooks.md#piecestoreblobslacking
          runbook: docs/runbooks.md#piecestoreblobslacking
      - alert: PiecestoreBookmarkDamaged
        expr: |-
          max by (namespace, store_cluster, node) (piecestore_damaged_bookmarks) > 0
          unless max by (namespace, store_cluster, node) (piecestore_damaged_bookmarks) <= max by (namespace, store_cluster, node) (max_over_time(piecestore_damaged_bookmarks[30m] offset 6h))
        labels:
          severity: warning
        annotations:
          summary: A small file on a volume was damaged.
          description: "{{ $labels.namespace }}/{{ $labels.node }} has begun {{ $value }} damaged bookmarks anew. Its disk may be going bad."
          runbook_url: docs/runbooks.md#piecestorebookmarkdamaged
          runbook: docs/runbooks.md#piecestorebookmarkdamaged
      - alert: PiecestoreWorkerFailing
        expr: max by (namespace, store_cluster, node) (piecestore_worker_failing{worker!="restore"}) == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Background work keeps failing.
          description: Repair, scrub or the upkeep of an engine keeps failing on {{ $labels.namespace }}/{{ $labels.node }}.
          runbook_url: docs/runbooks.md#piecestoreworkerfailing
          runbook: docs/runbooks.md#piecestoreworkerfailing
      - alert: PiecestoreVerifierRejection
        expr: |-
          max by (namespace, store_cluster) (piecestore_operator_condition{condition="GCVerified", status="false"}) == 1
          or max by (namespace, store_cluster) (increase(piecestore_verifier_verdicts_total{verdict="rejected"}[10m])) > 0
        labels:
          severity: critical
        annotations:
          summary: A verifier rejected a compaction.
          description: Nothing was unlinked, and GC is stopped in {{ $labels.namespace }}/{{ $labels.store_cluster }} until a compaction is requested.
          runbook_url: docs/runbooks.md#piecestoreverifierrejection
          runbook: docs/runbooks.md#piecestoreverifierrejection
      - alert: PiecestoreVerifierBacklog
        expr: |-
          max by (namespace, store_cluster, node) (piecestore_verifier_backlog_receipts) >= 100
          or max by (namespace, store_cluster, node) (piecestore_verifier_backlog_receipts) > 0
          unless max by (namespace, store_cluster, node) (increase(piecestore_verifier_verdicts_total[30m])) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: A verifier is stuck or far behind.
          description: "{{ $labels.namespace }}/{{ $labels.node }} has {{ $value }} receipts waiting, and their space is not freed."
          runbook_url: docs/runbooks.md#piecestoreverifierbacklog
          runbook: docs/runbooks.md#piecestoreverifierbacklog
      - alert: PiecestoreCompactionOverdue
        expr: |-
          max by (namespace, store_cluster) (piecestore_operator_compaction_pending_nodes) > 0
          and time() - max by (namespace, store_cluster) (piecestore_operator_last_compaction_timestamp_seconds) > 12 * 3600
        for: 12h
        labels:
          severity: warning
        annotations:
          summary: A GC round is not finishing.
          description: "{{ $value }} nodes of {{ $labels.namespace }}/{{ $labels.store_cluster }} owe a GC job, and no round has ended for a day."
          runbook_url: docs/runbooks.md#piecestorecompactionoverdue
          runbook: docs/runbooks.md#piecestorecompactionoverdue
      - alert: PiecestoreRolloutStuck
        expr: count by (namespace, store_cluster) (piecestore_operator_retention_current == 0)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A change of retention is not finishing.
          description: "{{ $value }} processes of {{ $labels.namespace }}/{{ $labels.store_cluster }} do not yet follow the retention in force."
          runbook_url: docs/runbooks.md#piecestorerolloutstuck
          runbook: docs/runbooks.md#piecestorerolloutstuck
      - alert: PiecestoreRestoreStuck
        expr: max by (namespace, store_cluster, node) (piecestore_restore_waiting or piecestore_worker_failing{worker="restore"}) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A restore cannot go on.
          description: "{{ $labels.namespace }}/{{ $labels.node }} cannot finish its share of a restore, and runs no GC job until it has."
          runbook_url: docs/runbooks.md#piecestorerestorestuck
          runbook: docs/runbooks.md#piecestorerestorestuck
      - alert: PiecestoreRestoreLostNames
        expr: |-
          max by (namespace, store_cluster, node) (piecestore_restore_lost_names) > 0
          unless max by (namespace, store_cluster, node) (piecestore_restore_lost_names) <= max by (namespace, store_cluster, node) (max_over_time(piecestore_restore_lost_names[30m] offset 1d))
        labels:
          severity: warning
        annotations:
          summary: A restore could not bring everything back.
          description: "{{ $labels.namespace }}/{{ $labels.node }} found no good copy for {{ $value }} deleted names, which stay deleted."
          runbook_url: docs/runbooks.md#piecestorerestorelostnames
          runbook: docs/runbooks.md#piecestorerestorelostnames
      - alert: PiecestoreRunFailed
        expr: time() - (max by (namespace, store_cluster, kind) (piecestore_operator_last_run_timestamp_seconds{result="failed"}) > 0) < 86400
        labels:
          severity: warning
        annotations:
          summary: A run failed.
          description: A {{ $labels.kind }} run of {{ $labels.namespace }}/{{ $labels.store_cluster }} failed {{ $value | humanizeDuration }} ago.
          runbook_url: docs/runbooks.md#piecestorerunfailed
          runbook: docs/runbooks.md#piecestorerunfailed
      - alert: PiecestoreRunOverdue
        expr: time() - (max by (namespace, store_cluster, kind) (piecestore_operator_next_run_timestamp_seconds) > 0) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: A run is due and has not begun.
          description: A {{ $labels.kind }} run of {{ $labels.namespace }}/{{ $labels.store_cluster }} was due {{ $value | humanizeDuration }} ago.
          runbook_url: docs/runbooks.md#piecestorerunoverdue
          runbook: docs/runbooks.md#piecestorerunoverdue
      - alert: PiecestoreUnrepairableData
        expr: max by (namespace, store_cluster, node) (piecestore_unrepairable_items) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Data is damaged and no good copy was found.
          description: "{{ $labels.namespace }}/{{ $labels.node }} has {{ $value }} damaged items that no other owner could replace."
          runbook_url: docs/runbooks.md#piecestoreunrepairabledata
          runbook: docs/runbooks.md#piecestoreunrepairabledata
      - alert: PiecestoreClockSkew
        expr: max by (namespace, store_cluster, node) (abs(piecestore_operator_clock_skew_seconds)) > 60
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A node's clock is off.
          description: The clock of {{ $labels.namespace }}/{{ $labels.node }} is {{ $value | humanizeDuration }} from the operator's.
          runbook_url: docs/runbooks.md#piecestoreclockskew
          runbook: docs/runbooks.md#piecestoreclockskew
      - alert: PiecestoreStalled
        expr: max by (namespace, store_cluster) (piecestore_operator_condition{condition="Stalled", status="true"}) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The operator needs a person.
          description: The Stalled condition of {{ $labels.namespace }}/{{ $labels.store_cluster }} says what it cannot put right by itself.
          runbook_url: docs/runbooks.md#piecestorestalled
          runbook: docs/runbooks.md#piecestorestalled
      - alert: PiecestoreUnmanaged
        expr: |-
          (count by (namespace, store_cluster) (up{store_cluster!=""})
          unless max by (namespace, store_cluster) (rate(piecestore_operator_reconciles_total{result="ok"}[5m])) > 0)
          or max by (namespace, store_cluster) (piecestore_operator_condition{condition="Ready", status="unknown"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: No operator is looking after a cluster.
          description: "{{ $labels.namespace }}/{{ $labels.store_cluster }} goes on serving, but with no GC, restore or roll-out, and most alerts are blind."
          runbook_url: docs/runbooks.md#piecestoreunmanaged
          runbook: docs/runbooks.md#piecestoreunmanaged
