{{- /* Whoever may view or edit a namespace's workloads may do the same with its StoreClusters and StoreBuckets. */}}
{{- if not .Values.singleNamespace }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "piecestore-operator.name" . }}-view
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [piecestore.dev]
    resources: [storeclusters, storeclusters/scale, storeclusters/status, storebuckets, storebuckets/status]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "piecestore-operator.name" . }}-edit
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [piecestore.dev]
    resources: [storeclusters, storeclusters/scale, storebuckets]
    verbs: [create, update, patch, delete, deletecollection]
{{- end }}
