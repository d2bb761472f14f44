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
              proxy:
                description: >-
                  A tier that ends TLS, authenticates clients and forwards each to a worker with
                  its realm.
                properties:
                  replicas:
                    default: 1
                    description: The number of proxies.
                    format: int32
                    maximum: 64
                    minimum: 1
                    type: integer
                type: object
              replicas:
                default: 1
                description: The number of workers.
                format: int32
                maximum: 64
                minimum: 1
                type: integer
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
                    replicas:
                      default: 1
                      description: The number of workers.
                      format: int32
                      maximum: 64
                      minimum: 1
                      type: integer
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
                description: "`Ready` is true once every worker has accepted this generation."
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
              observedGeneration:
                description: >-
                  The `metadata.generation` that the conditions describe; -1 until the operator
                  has seen one.
                format: int64
                type: integer
              readyReplicas:
                description: Worker pods that are serving.
                format: int32
                type: integer
              replicas:
                description: Worker pods that exist.
                format: int32
                type: integer
              selector:
                description: The label selector of the worker pods, for autoscalers.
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
