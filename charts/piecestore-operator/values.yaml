# The operator's image, which is also the default image of the nodes.
# Build it from the Dockerfile and put it where your cluster can pull it.
image:
  repository: piecestore
  # Empty: the chart's appVersion.
  tag: ''
  pullPolicy: IfNotPresent
# For the operator's pods. A StoreCluster names its own, in its own namespace.
imagePullSecrets: []

# One replica leads and the others stand by. Reads and writes go on with none.
replicas: 1

# Serve only the release's namespace, with a Role in place of a ClusterRole.
singleNamespace: false

crd:
  # Turn this off in all releases but one. Uninstalling never removes the CRD.
  install: true

redis:
  # Run for each StoreCluster that does not bring its own Redis.
  image: redis:7.4-alpine

resources:
  requests:
    cpu: 50m
    memory: 192Mi
  limits:
    memory: 512Mi

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
# Empty: replicas prefer different hosts.
affinity: {}
priorityClassName: ''

# Scrape the operator and every node. Needs the Prometheus Operator.
podMonitors:
  enabled: false
  # What your Prometheus selects monitors by, such as `release: kube-prometheus-stack`.
  labels: {}
  interval: 30s

# The alerts, as a PrometheusRule. Needs the Prometheus Operator.
rules:
  enabled: false
  labels: {}
  # Where you serve docs/runbooks.md. Each alert's runbook_url is this and an anchor.
  runbookUrl: docs/runbooks.md

# The dashboards, as ConfigMaps for Grafana's sidecar.
dashboards:
  enabled: false
  labels:
    grafana_dashboard: '1'
  # Such as `grafana_folder: Storage`.
  annotations: {}
