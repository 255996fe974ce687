{{- if .Values.podMonitors.enabled }}
{{- $labels := merge (include "piecestore-operator.labels" . | fromYaml) .Values.podMonitors.labels -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "piecestore-operator.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- toYaml $labels | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "piecestore-operator.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - port: metrics
      interval: {{ .Values.podMonitors.interval }}
      # The operator's series name the namespace of the StoreCluster, not its own.
      honorLabels: true
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "piecestore-operator.name" . }}-nodes
  namespace: {{ .Release.Namespace }}
  labels: {{- toYaml $labels | nindent 4 }}
spec:
  {{- if not .Values.singleNamespace }}
  namespaceSelector:
    any: true
  {{- end }}
  selector:
    matchLabels:
      app.kubernetes.io/name: piecestore
      app.kubernetes.io/component: node
  podMetricsEndpoints:
    {{- range $port := list "metrics" "verifier" }}
    - port: {{ $port }}
      interval: {{ $.Values.podMonitors.interval }}
      relabelings:
        # Not `cluster`, which Thanos and Mimir commonly use for the Kubernetes cluster.
        - sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_instance]
          targetLabel: store_cluster
        - sourceLabels: [__meta_kubernetes_pod_name]
          targetLabel: node
    {{- end }}
{{- end }}
