{{- if .Values.rules.enabled }}
{{- range $path, $_ := .Files.Glob "rules/*.yaml" }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "piecestore-operator.name" $ }}-{{ base $path | trimSuffix ".yaml" }}
  namespace: {{ $.Release.Namespace }}
  labels: {{- merge (include "piecestore-operator.labels" $ | fromYaml) $.Values.rules.labels | toYaml | nindent 4 }}
{{- $runbooks := printf "runbook_url: %s#" ($.Values.rules.runbookUrl | default "docs/runbooks.md") }}
spec: {{- $.Files.Get $path | replace "runbook_url: docs/runbooks.md#" $runbooks | nindent 2 }}
{{- end }}
{{- end }}
