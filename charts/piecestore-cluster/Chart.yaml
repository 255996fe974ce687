apiVersion: v2
name: piecestore-cluster
description: One piecestore StoreCluster, named after the release, with its buckets. Needs the piecestore-operator chart.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
keywords: [storage, blob-store]
