apiVersion: v2
name: piecestore-operator
description: The StoreCluster and StoreBucket resources, and the operator that runs piecestore clusters
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
keywords: [storage, blob-store, operator]
