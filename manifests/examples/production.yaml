# Five nodes on different hosts, with TLS, stated resources and background work held to a rate.
# It needs the Secret archive-tls: see docs/kubernetes.md.
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: archive
spec:
  nodes: 5
  replicationFactor: 3
  storage:
    size: 500Gi
  gc:
    # The last three versions, and any from the last 90 days.
    policy: any(versions = 3, ttl = 90d)
    trashDays: 14
  compaction:
    schedule: '30 1 * * *'
    timeZone: Europe/Berlin
    bytesPerSecond: 64Mi
  repair:
    bytesPerSecond: 128Mi
  tls:
    secretName: archive-tls
  resources:
    requests: { cpu: '1', memory: 1Gi }
    limits: { memory: 2Gi }
  verifier:
    resources:
      requests: { cpu: 100m, memory: 256Mi }
      limits: { memory: 2Gi }
  topologySpreadConstraints:
    - maxSkew: 1
      topologyKey: kubernetes.io/hostname
      whenUnsatisfiable: DoNotSchedule
      labelSelector:
        matchLabels:
          app.kubernetes.io/instance: archive
          app.kubernetes.io/component: node
