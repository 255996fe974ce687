{{- if .Values.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "piecestore-operator.name" $ }}-{{ base $path | trimSuffix ".json" }}
  namespace: {{ $.Release.Namespace }}
  labels: {{- merge (include "piecestore-operator.labels" $ | fromYaml) $.Values.dashboards.labels | toYaml | nindent 4 }}
  {{- with $.Values.dashboards.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  {{- /* The sidecar puts every dashboard in one folder, so the file name must be ours alone. */}}
  piecestore-{{ base $path | trimPrefix "piecestore-" }}: | {{- $.Files.Get $path | nindent 4 }}
{{- end }}
{{- end }}
