{{- with .Values.httpRoute }}
{{- if .enabled }}
{{- $name := print (include "piecestore-cluster.name" $) "-s3" -}}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: {{ $name | quote }}
  namespace: {{ $.Release.Namespace }}
  labels: {{- include "piecestore-cluster.labels" $ | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  parentRefs: {{- .parentRefs | default nil | required "httpRoute.parentRefs must name a Gateway" | toYaml | nindent 4 }}
  {{- with .hostnames }}
  hostnames: {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    - backendRefs:
        - name: {{ $name | quote }}
          port: 9070
{{- end }}
{{- end }}
