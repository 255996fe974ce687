apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: {{ include "piecestore-cluster.name" . | quote }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "piecestore-cluster.labels" . | nindent 4 }}
spec: {{- omit .Values "global" "enabled" "fullnameOverride" "ingress" "httpRoute" "buckets" | toYaml | nindent 2 }}
