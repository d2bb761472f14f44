# A second organisation on this machine, to follow the domain of all-services.yaml.
apiVersion: crosstie.dev/v1alpha1
kind: RouterCluster
metadata:
  name: partner
spec:
  transports:
    - name: grpc
      type: GRPC
      port: 8092
  tenantEndpoints: ["127.0.0.1:8082"]
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata:
  name: lab
spec:
  clusterRef:
    name: partner
  auth:
    anonymous:
      role: anonymous
  artifacts:
    readers: [anonymous]
