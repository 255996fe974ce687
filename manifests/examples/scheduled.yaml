# Changes the retention on a set night and compacts after it. A day later it takes one folder back to an earlier time.
# It is an edit of three-nodes.yaml: see docs/scheduling.md.
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: demo
spec:
  nodes: 3
  gc:
    policy: versions = 3
    rules:
      - { prefix: logs/, policy: 'all(versions = 1, ttl = 14d)' }
    effectiveAt: '2030-02-02T01:00:00Z'
  compaction:
    schedule: '0 3 * * *'
    window: 4h
  runs:
    - { name: after-upgrade, at: '2030-02-02T01:00:00Z', compaction: {} }
    - name: reset-staging
      at: '2030-02-03T01:00:00Z'
      restore: { prefix: staging/, to: '2030-02-01T00:00:00Z', exact: true }
