# A pod that maps the services of all-services.yaml. It meets the `restricted` level.
apiVersion: v1
kind: Pod
metadata:
  name: app
spec:
  affinity:
    podAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        - topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels:
              statefulset.kubernetes.io/pod-name: main-0
  securityContext:
    runAsNonRoot: true
    # Not the worker's user, 65532, who could reopen a read-only segment for writing.
    runAsUser: 1000
    seccompProfile:
      type: RuntimeDefault
  containers:
    - name: app
      image: crosstie:0.1.0
      command: [/crosstie, state, watch, --map, demo]
      env:
        # The worker whose socket is mounted, and not the Service.
        - name: CROSSTIE_GRPC_URL
          value: http://main-0.main-workers:8082
      securityContext:
        allowPrivilegeEscalation: false
        capabilities:
          drop: [ALL]
      volumeMounts:
        # This folder of the worker's volume holds its socket and nothing else.
        - name: worker
          subPath: attach
          mountPath: /run/crosstie
          readOnly: true
  volumes:
    - name: worker
      persistentVolumeClaim:
        claimName: data-main-0
        readOnly: true
