# The operator, then an application's resources, from your copy of this repository.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: crosstie
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/crosstie.git
    targetRevision: main
    path: charts/crosstie
    helm:
      valuesObject:
        image: {repository: example.com/crosstie}
  destination: {name: in-cluster, namespace: crosstie-system}
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: messaging
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/crosstie.git
    targetRevision: main
    # The folder with your RouterCluster, Tenants and realms.
    path: deploy/messaging
  destination: {name: in-cluster, namespace: default}
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    # The first attempt may come before the definitions.
    retry: {limit: 10}
