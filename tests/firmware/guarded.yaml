# A realm with no anonymous role. The private key of `technician` is the byte 07, 32 times.
apiVersion: crosstie.dev/v1alpha1
kind: RouterCluster
metadata:
  name: main
spec:
  transports:
    - {name: raw, type: RawSocket, port: 8081}
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata:
  name: plant
spec:
  clusterRef: {name: main}
  auth:
    principals:
      - name: panel
        role: viewer
        ticket:
          secretKeyRef: {name: logins, key: panel}
      - name: technician
        role: operator
        cryptosign:
          publicKeys: [ea4a6c63e29c520abef5507b132ec5f9954776aebebe7b92421eea691446d22c]
---
apiVersion: v1
kind: Secret
metadata:
  name: logins
stringData:
  panel: ticket-of-the-panel
---
apiVersion: crosstie.dev/v1alpha1
kind: ApplicationRealm
metadata:
  name: station
spec:
  tenantRef: {name: plant}
  strictRequestIDs: true
  limits: {maxSubscriptions: 3}
  roles:
    - name: viewer
      permissions:
        - {uri: pump7., match: prefix, allow: [subscribe]}
        - {uri: pump7.usage, match: exact, allow: [call]}
    - name: operator
      permissions:
        - {uri: "", match: prefix, allow: [call, register, publish, subscribe]}
