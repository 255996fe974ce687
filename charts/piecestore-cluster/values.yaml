# These values are the spec of one StoreCluster, which takes the name of the release.
# `kubectl explain storecluster.spec` describes each. The last few are the chart's own.

# Unset: 1, and `kubectl scale` may change it. Once it is set here, scale with `helm upgrade`.
# nodes: 3
# Unset: grows with nodes up to 3, and never falls by itself.
# replicationFactor: 3

storage:
  # For each node. It can grow if the storage class allows it.
  size: 10Gi
  # storageClassName: fast

gc:
  # Which versions of objects to retain.
  policy: any(versions = 1, ttl = 30d)
  # How long what was deleted can be restored.
  trashDays: 7
  # Policies for folders. The longest prefix wins.
  # rules:
  #   - { prefix: logs/, policy: 'all(versions = 1, ttl = 14d)' }
  # Until then the retention in force stays.
  # effectiveAt: '2030-02-02T01:00:00Z'

compaction:
  schedule: '0 3 * * *'
  timeZone: UTC
  # A scheduled round stops this long after its slot, and goes on at the next.
  # window: 4h
  suspend: false
  # Nodes in a GC job at once.
  maxConcurrent: 1
  # bytesPerSecond: 64Mi

# repair:
#   bytesPerSecond: 64Mi

# Each runs once, and cannot be edited. Taking one out cancels it.
# runs:
#   - { name: tidy, at: '2030-02-02T01:00:00Z', compaction: {} }
#   - { name: rewind, restore: { prefix: photos/, to: '2030-01-31T09:00:00Z', exact: true } }

# s3:
#   enabled: true
#   allowPublic: false
#   # Also serves each bucket at BUCKET.s3.example.com.
#   domain: s3.example.com
#   service: { type: LoadBalancer, annotations: {} }
#   # Whose StoreBuckets it serves, besides those of its own namespace.
#   bucketNamespaces: [team-a]

# Unset: copies go to different hosts.
# placement:
#   topologyKey: topology.kubernetes.io/zone

# Unset: open to everyone, unless the namespace denies by default.
# networkPolicy:
#   allowExternal: false

# These three are chosen once: they cannot be added or removed while the cluster runs.
# auth:
#   secretName: my-tokens
# tls:
#   secretName: my-certificate
# redis:
#   urlSecretRef: { name: my-redis, key: url }

# Unset: the operator's own image.
# image: piecestore:0.1.0
# imagePullPolicy: IfNotPresent
# imagePullSecrets: [{ name: my-registry }]

# Each writer's. These are the defaults.
# resources:
#   requests: { cpu: 100m, memory: 256Mi }
# verifier:
#   image: piecestore:0.1.0
#   resources:
#     requests: { cpu: 25m, memory: 128Mi }

# nodeSelector: {}
# tolerations: []
# affinity: {}
# Unset: over hosts, as far as possible.
# topologySpreadConstraints: []
# priorityClassName: storage

# Merged over the nodes' pod.
# podTemplate:
#   metadata:
#     labels: { team: storage }
#   spec:
#     # Empty: the platform assigns the user ids, as OpenShift does.
#     securityContext: {}

# The name of the StoreCluster. Unset: that of the release.
# fullnameOverride: store

# Each makes a StoreBucket of that name: `kubectl explain storebucket.spec`.
# buckets:
#   photos: { versioning: true, quota: 100Gi }

# Either of these exposes S3 alone.
# ingress:
#   enabled: true
#   className: nginx
#   annotations: { nginx.ingress.kubernetes.io/proxy-body-size: '0' }
#   hosts: [s3.example.com, '*.s3.example.com']
#   tls: [{ secretName: s3-example-com, hosts: [s3.example.com, '*.s3.example.com'] }]
# httpRoute:
#   enabled: true
#   parentRefs: [{ name: public, namespace: gateways }]
#   hostnames: [s3.example.com]
