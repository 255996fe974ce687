# Written by scripts/manifests.ts.
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: piecestore-operator
  namespace: piecestore-system
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: piecestore-operator
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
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
  # For the label of placement.topologyKey.
  - apiGroups: ['']
    resources: [nodes]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: piecestore-operator-view
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
    rbac.authorization.k8s.io/aggregate-to-view: 'true'
rules:
  - apiGroups: [piecestore.dev]
    resources: [storeclusters, storeclusters/scale, storeclusters/status, storebuckets, storebuckets/status]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: piecestore-operator-edit
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
    rbac.authorization.k8s.io/aggregate-to-edit: 'true'
rules:
  - apiGroups: [piecestore.dev]
    resources: [storeclusters, storeclusters/scale, storebuckets]
    verbs: [create, update, patch, delete, deletecollection]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: piecestore-operator
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: piecestore-operator
subjects:
  - kind: ServiceAccount
    name: piecestore-operator
    namespace: piecestore-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: piecestore-operator-lease
  namespace: piecestore-system
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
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
  name: piecestore-operator-lease
  namespace: piecestore-system
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: piecestore-operator-lease
subjects:
  - kind: ServiceAccount
    name: piecestore-operator
    namespace: piecestore-system
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: piecestore-operator
  namespace: piecestore-system
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/instance: "piecestore"
    app.kubernetes.io/version: "0.1.0"
    app.kubernetes.io/part-of: piecestore
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: piecestore-operator
      app.kubernetes.io/instance: "piecestore"
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: piecestore
        app.kubernetes.io/name: piecestore-operator
        app.kubernetes.io/part-of: piecestore
        app.kubernetes.io/version: 0.1.0
    spec:
      serviceAccountName: piecestore-operator
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: operator
          image: "piecestore:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - operator
            - --image=$(NODE_IMAGE)
            - "--redis-image=redis:7.4-alpine"
          env:
            - name: NODE_IMAGE
              value: "piecestore:0.1.0"
          ports:
            - name: metrics
              containerPort: 9090
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 50m
              memory: 192Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: piecestore-operator
              app.kubernetes.io/instance: "piecestore"
