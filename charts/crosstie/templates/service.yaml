apiVersion: v1
kind: Service
metadata:
  {{- include "crosstie.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "crosstie.selector" . | nindent 4 }}
  ports:
    - name: control
      port: 9443
      targetPort: control
