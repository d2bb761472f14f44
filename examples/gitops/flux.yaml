# The operator, then an application's resources, from your copy of this repository.
apiVersion: source.toolkit.fluxcd.io/v1
kind: GitRepository
metadata:
  name: crosstie
  namespace: flux-system
spec:
  interval: 5m
  url: https://git.example.com/crosstie.git
  ref: {branch: main}
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: crosstie
  namespace: flux-system
spec:
  interval: 1h
  sourceRef: {kind: GitRepository, name: crosstie}
  path: ./kustomize
  images:
    - {name: crosstie, newName: example.com/crosstie}
  prune: true
  wait: true
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: messaging
  namespace: flux-system
spec:
  interval: 1h
  dependsOn:
    - name: crosstie
  sourceRef: {kind: GitRepository, name: crosstie}
  # The folder with your RouterCluster, Tenants and realms.
  path: ./deploy/messaging
  targetNamespace: default
  prune: true
  # Ready once the realms are in force on every worker; failed as soon as one is Stalled.
  wait: true
