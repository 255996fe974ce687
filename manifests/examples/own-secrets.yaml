# Your own tokens and your own Redis. It needs these Secrets:
#   cache-tokens   with the keys read-token, write-token and cluster-token
#   shared-redis   with the key url, such as redis://:PASSWORD@redis.data.svc:6379
apiVersion: piecestore.dev/v1alpha1
kind: StoreCluster
metadata:
  name: cache
spec:
  nodes: 3
  gc:
    policy: versions = 1
    trashDays: 1
  auth:
    secretName: cache-tokens
  redis:
    urlSecretRef:
      name: shared-redis
