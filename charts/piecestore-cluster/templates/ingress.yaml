{{- with .Values.ingress }}
{{- if .enabled }}
{{- $name := print (include "piecestore-cluster.name" $) "-s3" -}}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ $name | quote }}
  namespace: {{ $.Release.Namespace }}
  labels: {{- include "piecestore-cluster.labels" $ | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .tls }}
  tls: {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    {{- range .hosts | default nil | required "ingress.hosts must name at least one host" }}
    - host: {{ quote . }}
      http:
        paths:
          # S3 signs the path, so it cannot be served under a prefix.
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ $name | quote }}
                port: { name: s3 }
    {{- end }}
{{- end }}
{{- end }}
