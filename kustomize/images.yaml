# Lets an overlay's `images` change the workers' image along with the operator's.
images:
  - kind: Deployment
    path: spec/template/metadata/annotations/crosstie.dev\/worker-image
