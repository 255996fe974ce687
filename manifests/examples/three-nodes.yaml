# Three copies of everything. Reads and writes go on with one node down.
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: demo
spec:
  nodes: 3
