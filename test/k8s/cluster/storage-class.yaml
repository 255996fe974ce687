# Served by addons/volumes.js. Like the classes of kind and k3d, it does not allow expansion, and makes
# a volume on the host that the scheduler picks.
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: standard
  annotations:
    storageclass.kubernetes.io/is-default-class: 'true'
provisioner: piecestore.test/local
volumeBindingMode: WaitForFirstConsumer
