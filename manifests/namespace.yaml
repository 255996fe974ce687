apiVersion: v1
kind: Namespace
metadata:
  name: piecestore-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
