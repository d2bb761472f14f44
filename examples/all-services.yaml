# Every service, open to anonymous clients: for this machine only.
apiVersion: crosstie.dev/v1alpha1
kind: RouterCluster
metadata:
  name: main
spec:
  replicas: 1
  transports:
    - name: web
      type: WebSocket
      port: 8080
      path: /ws
    - name: raw
      type: RawSocket
      port: 8081
    - name: grpc
      type: GRPC
      port: 8082
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata:
  name: demo
spec:
  clusterRef:
    name: main
  auth:
    anonymous:
      role: anonymous
  state:
    writers: [anonymous]
    services:
      - name: demo
        persistent: true
  simulation:
    writers: [anonymous]
  artifacts:
    administrators: [anonymous]
    partners: [anonymous]
---
apiVersion: crosstie.dev/v1alpha1
kind: ApplicationRealm
metadata:
  name: realm1
spec:
  tenantRef:
    name: demo
  roles:
    - name: anonymous
      permissions:
        - uri: ""
          match: prefix
          allow: [call, register, publish, subscribe]
