# A bucket in the cluster of three-nodes.yaml, and the Secret photos with a key to it alone. A pod takes it with
#   envFrom: [{ secretRef: { name: photos } }]
apiVersion: piecestore.dev/v1alpha1
kind: StoreBucket
metadata:
  name: photos
spec:
  clusterName: demo
  versioning: true
  quota: 5Gi
