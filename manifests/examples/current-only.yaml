# Keeps only the current version of each object, and what it trashes for two weeks.
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: demo
spec:
  nodes: 3
  gc:
    policy: versions = 1
    trashDays: 14
