# Makes kustomize's `images` also set the image that the operator gives to nodes.
images:
  - kind: Deployment
    path: spec/template/spec/containers[]/env[]/value
