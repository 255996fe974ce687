# The smallest cluster: one node with a 10Gi volume, and every default.
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: single
