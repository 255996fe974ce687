{{- range $name, $spec := .Values.buckets }}
---
apiVersion: piecestore.dev/v1alpha1
kind: StoreBucket
metadata:
  name: {{ $name | quote }}
  namespace: {{ $.Release.Namespace }}
  labels: {{- include "piecestore-cluster.labels" $ | nindent 4 }}
spec: {{- set (deepCopy $spec) "clusterName" (include "piecestore-cluster.name" $) | toYaml | nindent 2 }}
{{- end }}
