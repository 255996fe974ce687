# What the owner of the namespace of platform.test.ts has set up before piecestore arrives.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default-deny
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
# The operator usually has a namespace of its own. The client may call out, so that only ingress rules stop it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: others-call-out
spec:
  podSelector:
    matchExpressions: [{ key: app.kubernetes.io/name, operator: NotIn, values: [piecestore] }]
  policyTypes: [Egress]
  egress: [{}]
---
# Every container must state these three, and Redis's default limit would not fit beside two nodes.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: team
spec:
  hard: { requests.cpu: 200m, requests.memory: 1Gi, limits.memory: 2800Mi }
---
# As OpenShift's range of user ids for a namespace does.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: piecestore-test-user-ids
  labels: { piecestore.test/made: 'true' }
spec:
  matchConstraints:
    namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: piecestore-test-platform } }
    objectSelector: { matchLabels: { app.kubernetes.io/name: piecestore } }
    resourceRules: [{ apiGroups: [''], apiVersions: [v1], operations: [CREATE], resources: [pods] }]
  validations:
    - expression: >-
        [object.spec.securityContext.runAsUser, object.spec.securityContext.fsGroup].all(id, id >= 1000650000)
      message: user ids in this namespace begin at 1000650000
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: piecestore-test-user-ids
  labels: { piecestore.test/made: 'true' }
spec:
  policyName: piecestore-test-user-ids
  validationActions: [Deny]
