apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - definitions/applicationrealms.yaml
  - definitions/federationdomains.yaml
  - definitions/routerclusters.yaml
  - definitions/tenants.yaml
# Pruning a definition would delete every resource of its kind.
commonAnnotations:
  argocd.argoproj.io/sync-options: Delete=false,Prune=false
  kustomize.toolkit.fluxcd.io/prune: disabled
