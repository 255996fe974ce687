# Installs the operator into the namespace piecestore-system. Name your build of the image in an overlay:
# see docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - crd.yaml
  - operator.yaml
configurations:
  - image-fields.yaml
