# Generated: REGENERATE=1 cargo test -p crosstie-crds
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: routerclusters.crosstie.dev
spec:
  group: crosstie.dev
  names:
    categories:
    - crosstie
    kind: RouterCluster
    plural: routerclusters
    shortNames:
    - rcluster
    singular: routercluster
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.replicas
      name: Desired
      type: integer
    - jsonPath: .status.readyReplicas
      name: Serving
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A set of WAMP router workers and the transports that they listen on.
        properties:
          spec:
            description: The desired state of a cluster.
            properties:
              consolePassword:
                description: >-
                  The password of the console on the admin port. Without it, that is open only on
                  loopback.
                properties:
                  secretKeyRef:
                    description: Where it is. A line break at its end is not part of it.
                    properties:
                      key:
                        description: The key in its data.
                        maxLength: 253
                        minLength: 1
                        type: string
                      name:
                        description: The name of the Secret.
                        maxLength: 253
                        minLength: 1
                        type: string
                    required:
                    - key
                    - name
                    type: object
                required:
                - secretKeyRef
                type: object
              limits:
                default:
                  handshakeTimeoutSeconds: 10
                  idleTimeoutSeconds: 120
                  maxConnections: 100000
                  maxMessageBytes: 16777216
                  maxNesting: 64
                  maxQueueBytes: 67108864
                  stallTimeoutSeconds: 60
                description: Limits on connections.
                properties:
                  handshakeTimeoutSeconds:
                    default: 10
                    description: The time from connecting to having a session.
                    format: int32
                    maximum: 86400
                    minimum: 1
                    type: integer
                  idleTimeoutSeconds:
                    default: 120
                    description: How long a peer may be silent. It is pinged after half this time.
                    format: int32
                    maximum: 86400
                    minimum: 1
                    type: integer
                  maxConnections:
                    default: 100000
                    description: Open connections per worker.
                    format: int32
                    maximum: 2147483647
                    minimum: 1
                    type: integer
                  maxMemoryBytes:
                    description: >-
                      The memory that each worker and proxy keeps within. Without this, it is the
                      limit of the process's control group, or else the machine's memory.
                    format: int64
                    maximum: 9007199254740992
                    minimum: 67108864
                    type: integer
                  maxMessageBytes:
                    default: 16777216
                    description: The largest message accepted, after inflation.
                    format: int32
                    maximum: 1073741824
                    minimum: 512
                    type: integer
                  maxNesting:
                    default: 64
                    description: How deep lists and dictionaries may nest in a message. A HELLO needs 5 levels.
                    format: int32
                    maximum: 128
                    minimum: 5
                    type: integer
                  maxQueueBytes:
                    default: 67108864
                    description: Bytes that may wait to be sent to one session. At least `maxMessageBytes`.
                    format: int32
                    maximum: 2147483647
                    minimum: 512
                    type: integer
                  stallTimeoutSeconds:
                    default: 60
                    description: How long a peer may leave waiting bytes unread.
                    format: int32
                    maximum: 86400
                    minimum: 1
                    type: integer
                type: object
                x-kubernetes-validations:
                - message: maxQueueBytes must be at least maxMessageBytes
                  rule: self.maxQueueBytes >= self.maxMessageBytes
              pods:
                default:
                  shutdownGraceSeconds: 20
                description: How the pods are run. A change replaces them, one at a time.
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: Annotations of each pod.
                    type: object
                  env:
                    description: "Variables for tracing and the log: the standard `OTEL_*`, and `CROSSTIE_LOG_FORMAT`."
                    items:
                      description: An environment variable.
                      properties:
                        name:
                          description: Its name.
                          maxLength: 128
                          pattern: ^(OTEL_[A-Z0-9_]+|CROSSTIE_LOG_FORMAT)$
                          type: string
                        value:
                          description: Its value.
                          maxLength: 4096
                          type: string
                        valueFrom:
                          description: The Secret that has its value, which is read when a pod starts.
                          properties:
                            secretKeyRef:
                              description: Where it is. A line break at its end is not part of it.
                              properties:
                                key:
                                  description: The key in its data.
                                  maxLength: 253
                                  minLength: 1
                                  type: string
                                name:
                                  description: The name of the Secret.
                                  maxLength: 253
                                  minLength: 1
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                      required:
                      - name
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of value and valueFrom
                        rule: has(self.value) != has(self.valueFrom)
                    maxItems: 32
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  imagePullSecrets:
                    description: Secrets in the same namespace for pulling the image.
                    items:
                      description: >-
                        LocalObjectReference contains enough information to let you locate the
                        referenced object inside the same namespace.
                      properties:
                        name:
                          description: "Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names"
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 16
                    type: array
                  labels:
                    additionalProperties:
                      type: string
                    description: Further labels of each pod.
                    type: object
                  logLevel:
                    description: The `RUST_LOG` filter, such as `debug`. `info` when absent.
                    maxLength: 1024
                    minLength: 1
                    type: string
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: Labels that a pod's node must have.
                    type: object
                  priorityClassName:
                    description: The PriorityClass.
                    maxLength: 253
                    minLength: 1
                    type: string
                  resources:
                    description: >-
                      The container's resources. When absent, it requests 50m of CPU and 64Mi of
                      memory.
                    properties:
                      limits:
                        additionalProperties:
                          pattern: ^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$
                          x-kubernetes-int-or-string: true
                        description: "The most that it may use, such as `memory: 1Gi`."
                        type: object
                      requests:
                        additionalProperties:
                          pattern: ^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$
                          x-kubernetes-int-or-string: true
                        description: "What is set aside for it, such as `cpu: 500m`."
                        type: object
                    type: object
                  shutdownGraceSeconds:
                    default: 20
                    description: How long a stopping pod gives calls to finish and sessions to leave.
                    format: int32
                    maximum: 3600
                    minimum: 1
                    type: integer
                  spread:
                    description: >-
                      What the pods are spread evenly over. When absent, over nodes and zones where
                      that is possible.
                    items:
                      description: One way in which pods are spread.
                      properties:
                        required:
                          default: false
                          description: Leaves a pod unscheduled rather than spread them unevenly.
                          type: boolean
                        topologyKey:
                          description: The node label whose values should each get as many pods.
                          maxLength: 317
                          minLength: 1
                          type: string
                      required:
                      - topologyKey
                      type: object
                    maxItems: 8
                    type: array
                    x-kubernetes-list-map-keys:
                    - topologyKey
                    x-kubernetes-list-type: map
                  tolerations:
                    description: Taints that a pod's node may have.
                    items:
                      description: >-
                        The pod this Toleration is attached to tolerates any taint that matches the
                        triple <key,value,effect> using the matching operator <operator>.
                      properties:
                        effect:
                          description: >-
                            Effect indicates the taint effect to match. Empty means match all taint
                            effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                          type: string
                        key:
                          description: >-
                            Key is the taint key that the toleration applies to. Empty means match all
                            taint keys. If the key is empty, operator must be Exists; this combination means to
                            match all values and all keys.
                          type: string
                        operator:
                          description: >-
                            Operator represents a key's relationship to the value. Valid operators are
                            Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so
                            that a pod can tolerate all taints of a particular category.
                          type: string
                        tolerationSeconds:
                          description: >-
                            TolerationSeconds represents the period of time the toleration (which must be
                            of effect NoExecute, otherwise this field is ignored) tolerates the taint. By
                            default, it is not set, which means tolerate the taint forever (do not evict). Zero
                            and negative values will be treated as 0 (evict immediately) by the system.
                          format: int64
                          type: integer
                        value:
                          description: >-
                            Value is the taint value the toleration matches to. If the operator is Exists,
                            the value should be empty, otherwise just a regular string.
                          type: string
                      type: object
                    maxItems: 64
                    type: array
                type: object
              proxy:
                description: >-
                  A tier that ends TLS, authenticates clients and forwards each to a worker with
                  its realm.
                properties:
                  pods:
                    description: Replaces the cluster's `pods` for the proxies.
                    properties:
                      annotations:
                        additionalProperties:
                          type: string
                        description: Annotations of each pod.
                        type: object
                      env:
                        description: "Variables for tracing and the log: the standard `OTEL_*`, and `CROSSTIE_LOG_FORMAT`."
                        items:
                          description: An environment variable.
                          properties:
                            name:
                              description: Its name.
                              maxLength: 128
                              pattern: ^(OTEL_[A-Z0-9_]+|CROSSTIE_LOG_FORMAT)$
                              type: string
                            value:
                              description: Its value.
                              maxLength: 4096
                              type: string
                            valueFrom:
                              description: The Secret that has its value, which is read when a pod starts.
                              properties:
                                secretKeyRef:
                                  description: Where it is. A line break at its end is not part of it.
                                  properties:
                                    key:
                                      description: The key in its data.
                                      maxLength: 253
                                      minLength: 1
                                      type: string
                                    name:
                                      description: The name of the Secret.
                                      maxLength: 253
                                      minLength: 1
                                      type: string
                                  required:
                                  - key
                                  - name
                                  type: object
                              required:
                              - secretKeyRef
                              type: object
                          required:
                          - name
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of value and valueFrom
                            rule: has(self.value) != has(self.valueFrom)
                        maxItems: 32
                        type: array
                        x-kubernetes-list-map-keys:
                        - name
                        x-kubernetes-list-type: map
                      imagePullSecrets:
                        description: Secrets in the same namespace for pulling the image.
                        items:
                          description: >-
                            LocalObjectReference contains enough information to let you locate the
                            referenced object inside the same namespace.
                          properties:
                            name:
                              description: "Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names"
                              type: string
                          required:
                          - name
                          type: object
                        maxItems: 16
                        type: array
                      labels:
                        additionalProperties:
                          type: string
                        description: Further labels of each pod.
                        type: object
                      logLevel:
                        description: The `RUST_LOG` filter, such as `debug`. `info` when absent.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      nodeSelector:
                        additionalProperties:
                          type: string
                        description: Labels that a pod's node must have.
                        type: object
                      priorityClassName:
                        description: The PriorityClass.
                        maxLength: 253
                        minLength: 1
                        type: string
                      resources:
                        description: >-
                          The container's resources. When absent, it requests 50m of CPU and 64Mi of
                          memory.
                        properties:
                          limits:
                            additionalProperties:
                              pattern: ^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$
                              x-kubernetes-int-or-string: true
                            description: "The most that it may use, such as `memory: 1Gi`."
                            type: object
                          requests:
                            additionalProperties:
                              pattern: ^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$
                              x-kubernetes-int-or-string: true
                            description: "What is set aside for it, such as `cpu: 500m`."
                            type: object
                        type: object
                      shutdownGraceSeconds:
                        default: 20
                        description: How long a stopping pod gives calls to finish and sessions to leave.
                        format: int32
                        maximum: 3600
                        minimum: 1
                        type: integer
                      spread:
                        description: >-
                          What the pods are spread evenly over. When absent, over nodes and zones where
                          that is possible.
                        items:
                          description: One way in which pods are spread.
                          properties:
                            required:
                              default: false
                              description: Leaves a pod unscheduled rather than spread them unevenly.
                              type: boolean
                            topologyKey:
                              description: The node label whose values should each get as many pods.
                              maxLength: 317
                              minLength: 1
                              type: string
                          required:
                          - topologyKey
                          type: object
                        maxItems: 8
                        type: array
                        x-kubernetes-list-map-keys:
                        - topologyKey
                        x-kubernetes-list-type: map
                      tolerations:
                        description: Taints that a pod's node may have.
                        items:
                          description: >-
                            The pod this Toleration is attached to tolerates any taint that matches the
                            triple <key,value,effect> using the matching operator <operator>.
                          properties:
                            effect:
                              description: >-
                                Effect indicates the taint effect to match. Empty means match all taint
                                effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                              type: string
                            key:
                              description: >-
                                Key is the taint key that the toleration applies to. Empty means match all
                                taint keys. If the key is empty, operator must be Exists; this combination means to
                                match all values and all keys.
                              type: string
                            operator:
                              description: >-
                                Operator represents a key's relationship to the value. Valid operators are
                                Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so
                                that a pod can tolerate all taints of a particular category.
                              type: string
                            tolerationSeconds:
                              description: >-
                                TolerationSeconds represents the period of time the toleration (which must be
                                of effect NoExecute, otherwise this field is ignored) tolerates the taint. By
                                default, it is not set, which means tolerate the taint forever (do not evict). Zero
                                and negative values will be treated as 0 (evict immediately) by the system.
                              format: int64
                              type: integer
                            value:
                              description: >-
                                Value is the taint value the toleration matches to. If the operator is Exists,
                                the value should be empty, otherwise just a regular string.
                              type: string
                          type: object
                        maxItems: 64
                        type: array
                    type: object
                  replicas:
                    default: 1
                    description: The number of proxies.
                    format: int32
                    maximum: 64
                    minimum: 1
                    type: integer
                  service:
                    default:
                      type: ClusterIP
                    description: The proxies' Service.
                    properties:
                      annotations:
                        additionalProperties:
                          type: string
                        description: Its annotations, which load balancers are configured by.
                        type: object
                      type:
                        default: ClusterIP
                        description: How it is reached.
                        enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                        type: string
                    type: object
                type: object
              replicas:
                default: 1
                description: The number of the cluster's own workers.
                format: int32
                maximum: 64
                minimum: 1
                type: integer
              service:
                default:
                  type: ClusterIP
                description: The Service of the cluster's own workers.
                properties:
                  annotations:
                    additionalProperties:
                      type: string
                    description: Its annotations, which load balancers are configured by.
                    type: object
                  type:
                    default: ClusterIP
                    description: How it is reached.
                    enum:
                    - ClusterIP
                    - NodePort
                    - LoadBalancer
                    type: string
                type: object
              storage:
                default:
                  size: 1Gi
                description: The volume that each worker pod claims. Immutable.
                properties:
                  size:
                    default: 1Gi
                    description: The size to request, such as `1Gi`.
                    maxLength: 16
                    pattern: ^[1-9][0-9]*[MGT]i?$
                    type: string
                  storageClassName:
                    description: The StorageClass. The default class when absent.
                    maxLength: 253
                    type: string
                type: object
                x-kubernetes-validations:
                - message: is immutable, like the volume claim templates of a StatefulSet
                  rule: self == oldSelf
              tenantEndpoints:
                description: >-
                  Where Tenants' callbacks, key sets, databases and federation peers may be, each
                  as `host:port`. A host may begin with `*.`, and either part may be `*`. Nowhere
                  when absent.
                items:
                  maxLength: 261
                  minLength: 3
                  type: string
                maxItems: 256
                type: array
              tenantNamespaces:
                description: The other namespaces whose Tenants may use this cluster; `*` for all.
                items:
                  maxLength: 63
                  pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                  type: string
                maxItems: 1024
                type: array
              transports:
                description: The sockets that every worker listens on. Changes restart no worker.
                items:
                  description: One listening socket.
                  properties:
                    allowedOrigins:
                      description: >-
                        Origins that browsers may connect from, where `*` stands for any run of
                        characters. Every origin when absent, and none when empty.
                      items:
                        maxLength: 512
                        minLength: 1
                        type: string
                      maxItems: 256
                      type: array
                    compression:
                      default: false
                      description: Accepts the permessage-deflate WebSocket extension.
                      type: boolean
                    httpBridge:
                      default: false
                      description: Serves the realms' HTTP bridges here.
                      type: boolean
                    name:
                      description: A DNS label, unique in the cluster. It also names the Service's port.
                      maxLength: 63
                      minLength: 1
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    path:
                      description: The only URL path that accepts WebSocket upgrades. Any path when absent.
                      maxLength: 1024
                      pattern: ^/[^\s?#]*$
                      type: string
                    port:
                      description: The TCP port. Set this or `socketPath`.
                      format: int32
                      maximum: 65535
                      minimum: 1
                      type: integer
                    proxyProtocol:
                      default: false
                      description: Requires a PROXY header, version 1 or 2, at the start of each connection.
                      type: boolean
                    rawSocketPings:
                      default: false
                      description: >-
                        Sends PING frames to quiet RawSocket peers, rather than only TCP keepalives.
                        Not every client answers them.
                      type: boolean
                    serializers:
                      description: The serializers offered. All of them when absent.
                      items:
                        description: A WAMP serializer.
                        enum:
                        - json
                        - msgpack
                        - cbor
                        type: string
                      maxItems: 8
                      minItems: 1
                      type: array
                    socketPath:
                      description: >-
                        The path of a Unix socket. A relative path starts at the worker's data
                        directory.
                      maxLength: 107
                      minLength: 1
                      type: string
                    tls:
                      description: Encrypts the transport.
                      properties:
                        clientCertificates:
                          default: false
                          description: >-
                            Asks clients for a certificate, with which they can log in. One that has none
                            is still served.
                          type: boolean
                        secretName:
                          description: >-
                            A Secret in the same namespace with `tls.crt` and `tls.key` in PEM, as type
                            `kubernetes.io/tls` has. A renewed certificate is used for new connections.
                          maxLength: 253
                          minLength: 1
                          type: string
                      required:
                      - secretName
                      type: object
                    type:
                      description: The protocol. `Universal` is WebSocket and RawSocket on one socket.
                      enum:
                      - WebSocket
                      - RawSocket
                      - Universal
                      - GRPC
                      type: string
                  required:
                  - name
                  - type
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of port and socketPath
                    rule: has(self.port) != has(self.socketPath)
                  - message: >-
                      path, allowedOrigins, compression and httpBridge need type WebSocket or
                      Universal
                    rule: >-
                      self.type in ['WebSocket', 'Universal'] || !(has(self.path) ||
                      has(self.allowedOrigins) || self.compression || self.httpBridge)
                  - message: rawSocketPings needs type RawSocket or Universal
                    rule: self.type in ['RawSocket', 'Universal'] || !self.rawSocketPings
                  - message: serializers does not apply to type GRPC
                    rule: self.type != 'GRPC' || !has(self.serializers)
                maxItems: 32
                minItems: 1
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
                x-kubernetes-validations:
                - message: two transports have the same port
                  rule: self.all(a, !has(a.port) || self.exists_one(b, has(b.port) && b.port == a.port))
                - message: two transports have the same socketPath
                  rule: >-
                    self.all(a, !has(a.socketPath) || self.exists_one(b, has(b.socketPath) &&
                    b.socketPath == a.socketPath))
              workerGroups:
                description: >-
                  Further sets of workers, each of which routes only the realms that are placed
                  on it.
                items:
                  description: A set of workers for the realms that name it in `placement.workerGroup`.
                  properties:
                    name:
                      description: >-
                        A DNS label that starts with a letter, other than `proxy` and `workers`. The
                        group's pods and Service are named `CLUSTER-NAME`, which must fit in 52 characters.
                      maxLength: 50
                      minLength: 1
                      pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                      type: string
                      x-kubernetes-validations:
                      - message: is reserved for the cluster's own objects
                        rule: "!(self in ['proxy', 'workers'])"
                    pods:
                      description: Replaces the cluster's `pods` for this group.
                      properties:
                        annotations:
                          additionalProperties:
                            type: string
                          description: Annotations of each pod.
                          type: object
                        env:
                          description: "Variables for tracing and the log: the standard `OTEL_*`, and `CROSSTIE_LOG_FORMAT`."
                          items:
                            description: An environment variable.
                            properties:
                              name:
                                description: Its name.
                                maxLength: 128
                                pattern: ^(OTEL_[A-Z0-9_]+|CROSSTIE_LOG_FORMAT)$
                                type: string
                              value:
                                description: Its value.
                                maxLength: 4096
                                type: string
                              valueFrom:
                                description: The Secret that has its value, which is read when a pod starts.
                                properties:
                                  secretKeyRef:
                                    description: Where it is. A line break at its end is not part of it.
                                    properties:
                                      key:
                                        description: The key in its data.
                                        maxLength: 253
                                        minLength: 1
                                        type: string
                                      name:
                                        description: The name of the Secret.
                                        maxLength: 253
                                        minLength: 1
                                        type: string
                                    required:
                                    - key
                                    - name
                                    type: object
                                required:
                                - secretKeyRef
                                type: object
                            required:
                            - name
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of value and valueFrom
                              rule: has(self.value) != has(self.valueFrom)
                          maxItems: 32
                          type: array
                          x-kubernetes-list-map-keys:
                          - name
                          x-kubernetes-list-type: map
                        imagePullSecrets:
                          description: Secrets in the same namespace for pulling the image.
                          items:
                            description: >-
                              LocalObjectReference contains enough information to let you locate the
                              referenced object inside the same namespace.
                            properties:
                              name:
                                description: "Name of the referent. This field is effectively required, but due to backwards compatibility is allowed to be empty. Instances of this type with an empty value here are almost certainly wrong. More info: https://kubernetes.io/docs/concepts/overview/working-with-objects/names/#names"
                                type: string
                            required:
                            - name
                            type: object
                          maxItems: 16
                          type: array
                        labels:
                          additionalProperties:
                            type: string
                          description: Further labels of each pod.
                          type: object
                        logLevel:
                          description: The `RUST_LOG` filter, such as `debug`. `info` when absent.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        nodeSelector:
                          additionalProperties:
                            type: string
                          description: Labels that a pod's node must have.
                          type: object
                        priorityClassName:
                          description: The PriorityClass.
                          maxLength: 253
                          minLength: 1
                          type: string
                        resources:
                          description: >-
                            The container's resources. When absent, it requests 50m of CPU and 64Mi of
                            memory.
                          properties:
                            limits:
                              additionalProperties:
                                pattern: ^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$
                                x-kubernetes-int-or-string: true
                              description: "The most that it may use, such as `memory: 1Gi`."
                              type: object
                            requests:
                              additionalProperties:
                                pattern: ^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$
                                x-kubernetes-int-or-string: true
                              description: "What is set aside for it, such as `cpu: 500m`."
                              type: object
                          type: object
                        shutdownGraceSeconds:
                          default: 20
                          description: How long a stopping pod gives calls to finish and sessions to leave.
                          format: int32
                          maximum: 3600
                          minimum: 1
                          type: integer
                        spread:
                          description: >-
                            What the pods are spread evenly over. When absent, over nodes and zones where
                            that is possible.
                          items:
                            description: One way in which pods are spread.
                            properties:
                              required:
                                default: false
                                description: Leaves a pod unscheduled rather than spread them unevenly.
                                type: boolean
                              topologyKey:
                                description: The node label whose values should each get as many pods.
                                maxLength: 317
                                minLength: 1
                                type: string
                            required:
                            - topologyKey
                            type: object
                          maxItems: 8
                          type: array
                          x-kubernetes-list-map-keys:
                          - topologyKey
                          x-kubernetes-list-type: map
                        tolerations:
                          description: Taints that a pod's node may have.
                          items:
                            description: >-
                              The pod this Toleration is attached to tolerates any taint that matches the
                              triple <key,value,effect> using the matching operator <operator>.
                            properties:
                              effect:
                                description: >-
                                  Effect indicates the taint effect to match. Empty means match all taint
                                  effects. When specified, allowed values are NoSchedule, PreferNoSchedule and NoExecute.
                                type: string
                              key:
                                description: >-
                                  Key is the taint key that the toleration applies to. Empty means match all
                                  taint keys. If the key is empty, operator must be Exists; this combination means to
                                  match all values and all keys.
                                type: string
                              operator:
                                description: >-
                                  Operator represents a key's relationship to the value. Valid operators are
                                  Exists and Equal. Defaults to Equal. Exists is equivalent to wildcard for value, so
                                  that a pod can tolerate all taints of a particular category.
                                type: string
                              tolerationSeconds:
                                description: >-
                                  TolerationSeconds represents the period of time the toleration (which must be
                                  of effect NoExecute, otherwise this field is ignored) tolerates the taint. By
                                  default, it is not set, which means tolerate the taint forever (do not evict). Zero
                                  and negative values will be treated as 0 (evict immediately) by the system.
                                format: int64
                                type: integer
                              value:
                                description: >-
                                  Value is the taint value the toleration matches to. If the operator is Exists,
                                  the value should be empty, otherwise just a regular string.
                                type: string
                            type: object
                          maxItems: 64
                          type: array
                      type: object
                    replicas:
                      default: 1
                      description: The number of workers.
                      format: int32
                      maximum: 64
                      minimum: 1
                      type: integer
                    service:
                      default:
                        type: ClusterIP
                      description: The group's Service.
                      properties:
                        annotations:
                          additionalProperties:
                            type: string
                          description: Its annotations, which load balancers are configured by.
                          type: object
                        type:
                          default: ClusterIP
                          description: How it is reached.
                          enum:
                          - ClusterIP
                          - NodePort
                          - LoadBalancer
                          type: string
                      type: object
                  required:
                  - name
                  type: object
                maxItems: 16
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
            required:
            - transports
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the operator last observed of a cluster.
            properties:
              conditions:
                description: "`Ready` is true once every worker has accepted this generation. Until then, `Reconciling` is true if that may come by itself, and `Stalled` if something must be changed first."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              nodes:
                description: The workers and proxies that have shown their keys, and so may link.
                items:
                  description: A worker or proxy that has enrolled.
                  properties:
                    address:
                      description: Where the other nodes reach a worker, as `host:port`.
                      type: string
                    group:
                      description: A worker's group; absent for the cluster's own workers.
                      type: string
                    name:
                      description: The name of its pod.
                      type: string
                    proxy:
                      description: Whether it is a proxy.
                      type: boolean
                    publicKey:
                      description: Its Ed25519 key, in hex.
                      type: string
                  required:
                  - name
                  - publicKey
                  type: object
                type: array
              observedGeneration:
                description: >-
                  The `metadata.generation` that the conditions describe; -1 until the operator
                  has seen one.
                format: int64
                type: integer
              readyReplicas:
                description: Those of them that are serving.
                format: int32
                type: integer
              replicas:
                description: Pods of the cluster's own workers that exist.
                format: int32
                type: integer
              selector:
                description: The label selector of those pods, for autoscalers.
                type: string
              snapshot:
                description: The latest configuration sent to the workers.
                properties:
                  digest:
                    description: A keyed hash of the content.
                    type: string
                  generation:
                    description: Rises with every change. Workers refuse a lower one than they have.
                    format: int64
                    minimum: 0
                    type: integer
                required:
                - digest
                - generation
                type: object
            type: object
        required:
        - spec
        title: RouterCluster
        type: object
        x-kubernetes-validations:
        - message: >-
            the name must be at most 52 lower-case letters, digits and hyphens, start with
            a letter and not end with a hyphen, as it names a StatefulSet and a Service
          rule: >-
            self.metadata.name.size() <= 52 &&
            self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
        - message: >-
            CLUSTER-proxy and CLUSTER-GROUP must be at most 52 characters, as they name
            StatefulSets
          rule: >-
            (!has(self.spec.proxy) || self.metadata.name.size() + 6 <= 52) &&
            (!has(self.spec.workerGroups) || self.spec.workerGroups.all(group, self.metadata.name.size() +
            group.name.size() < 52))
    served: true
    storage: true
    subresources:
      scale:
        labelSelectorPath: .status.selector
        specReplicasPath: .spec.replicas
        statusReplicasPath: .status.replicas
      status: {}
