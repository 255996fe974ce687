# Keeps only the current version of each object, and what it trashes for two weeks. It is an edit of
# three-nodes.yaml.
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: demo
spec:
  nodes: 3
  gc:
    policy: versions = 1
    trashDays: 14
