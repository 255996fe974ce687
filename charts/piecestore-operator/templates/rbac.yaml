{{- $name := include "piecestore-operator.name" . }}
{{- $kind := ternary "Role" "ClusterRole" .Values.singleNamespace -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $name }}
  {{- if .Values.singleNamespace }}
  namespace: {{ .Release.Namespace }}
  {{- end }}
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
rules:
  - apiGroups: [piecestore.dev]
    resources: [storeclusters, storebuckets]
    verbs: [get, list, watch]
  - apiGroups: [piecestore.dev]
    resources: [storeclusters/status, storebuckets/status]
    verbs: [update]
  # Adopting an object that a deleted StoreCluster left behind takes the right to delete it.
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [get, create, patch, delete]
  - apiGroups: ['']
    resources: [services]
    verbs: [get, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, create, patch, delete]
  - apiGroups: ['']
    resources: [pods]
    verbs: [list, watch, delete]
  # The operator can grow a volume, but never delete one.
  - apiGroups: ['']
    resources: [persistentvolumeclaims]
    verbs: [list, patch]
  - apiGroups: ['']
    resources: [secrets]
    verbs: [get, create]
  # Events are the only place where Kubernetes says why it made no pod, or mounted no volume.
  - apiGroups: ['']
    resources: [events]
    verbs: [list, create]
  {{- if not .Values.singleNamespace }}
  # For the label of placement.topologyKey.
  - apiGroups: ['']
    resources: [nodes]
    verbs: [get]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $name }}
  {{- if .Values.singleNamespace }}
  namespace: {{ .Release.Namespace }}
  {{- end }}
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace }}
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [piecestore-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace }}
  labels: {{- include "piecestore-operator.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}-lease
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace }}
