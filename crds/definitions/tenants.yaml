# Generated: REGENERATE=1 cargo test -p crosstie-crds
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenants.crosstie.dev
spec:
  group: crosstie.dev
  names:
    categories:
    - crosstie
    kind: Tenant
    plural: tenants
    shortNames:
    - ctenant
    singular: tenant
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.clusterRef.name
      name: Cluster
      type: string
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
        description: A team or application on a RouterCluster. It decides who may join its realms.
        properties:
          spec:
            description: The desired state of a tenant.
            properties:
              artifacts:
                description: Makes it a domain that stores artifacts, and may publish them to others.
                properties:
                  administrators:
                    description: Who may publish, and verify, back up and restore. A backup holds the root key.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                  cacheBytes:
                    default: 268435456
                    description: The most that is kept of what was fetched from other domains.
                    format: int64
                    maximum: 9007199254740992
                    minimum: 0
                    type: integer
                  maxRecords:
                    default: 1000000
                    description: >-
                      The length of the internal log and of the published one, past which they take
                      only removals.
                    format: int32
                    maximum: 10000000
                    minimum: 1
                    type: integer
                  partners:
                    description: As whom other domains may read what is published, and nothing else.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                  policy:
                    default:
                      maxArtifactBytes: 68719476736
                      relays: false
                      scope:
                      - Artifact
                      - PER
                      - TGKEdge
                      terms: ""
                    description: >-
                      What may be published. After a change, each partner stops until it pins the new
                      hash.
                    properties:
                      maxArtifactBytes:
                        default: 68719476736
                        description: The largest artifact, published or not.
                        format: int64
                        maximum: 68719476736
                        minimum: 0
                        type: integer
                      relays:
                        default: false
                        description: >-
                          Whether it may publish an artifact of another domain as its own, naming that
                          one as the source.
                        type: boolean
                      scope:
                        default:
                        - Artifact
                        - PER
                        - TGKEdge
                        description: The kinds of record that it may publish.
                        items:
                          description: "What a record says its bytes are: any bytes, an execution receipt, or an edge of a provenance graph."
                          enum:
                          - Artifact
                          - PER
                          - TGKEdge
                          type: string
                        maxItems: 3
                        type: array
                      terms:
                        default: ""
                        description: >-
                          Anything else that partners agree to by pinning the policy, such as a licence's
                          name.
                        maxLength: 1024
                        type: string
                    type: object
                  publishers:
                    description: Who may write, and publish, retract and seal snapshots.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                  readers:
                    description: Who may list and get everything in the view, internal artifacts included.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                  writers:
                    description: Who may read, and put and remove internal artifacts.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 128
                    type: array
                type: object
              auth:
                description: How clients authenticate. Without it, nobody can join.
                properties:
                  adminRoles:
                    description: The roles that may manage run-time principals, lockouts and everybody's tokens.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 64
                    type: array
                  anonymous:
                    description: Admits clients without credentials, whatever the mode.
                    properties:
                      role:
                        description: The role that such clients get. A realm that does not define it refuses them.
                        maxLength: 253
                        minLength: 1
                        type: string
                    required:
                    - role
                    type: object
                  authenticator:
                    description: >-
                      A WAMP procedure that knows further clients, as Crossbar's dynamic
                      authenticators do.
                    properties:
                      cacheSeconds:
                        default: 0
                        description: How long each worker reuses an acceptance for the same credential.
                        format: int32
                        maximum: 86400
                        minimum: 0
                        type: integer
                      methods:
                        description: The methods that it is asked about.
                        items:
                          description: A WAMP `authmethod`.
                          enum:
                          - anonymous
                          - ticket
                          - wampcra
                          - scram
                          - cryptosign
                          - tls
                          type: string
                        maxItems: 8
                        minItems: 1
                        type: array
                      procedure:
                        description: Its URI.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      realm:
                        description: The tenant's realm that has it. When absent, the one that the client asks for.
                        maxLength: 253
                        minLength: 1
                        type: string
                      timeoutSeconds:
                        default: 5
                        description: How long it has to answer, before the login is refused.
                        format: int32
                        maximum: 60
                        minimum: 1
                        type: integer
                    required:
                    - methods
                    - procedure
                    type: object
                  callback:
                    description: The tenant's own service, for the modes `TenantManaged` and `Hybrid`.
                    properties:
                      ca:
                        description: The authorities, in PEM, to trust instead of the system's.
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
                      clientSecretName:
                        description: A Secret with the `tls.crt` and `tls.key` that workers present.
                        maxLength: 253
                        minLength: 1
                        type: string
                      timeoutSeconds:
                        default: 5
                        description: How long it has to answer, before the login is refused.
                        format: int32
                        maximum: 60
                        minimum: 1
                        type: integer
                      url:
                        description: Where logins are posted. The cluster's `tenantEndpoints` must allow it.
                        maxLength: 1024
                        type: string
                    required:
                    - url
                    type: object
                  clientCA:
                    description: >-
                      The authorities, in PEM, that sign the certificates of principals with a
                      `dnsName`.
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
                  jwt:
                    description: The issuers whose JWTs are accepted as tickets. Removing one ends its sessions.
                    items:
                      description: >-
                        An issuer of JWTs. Set `key` or `jwksURL`, or neither to find its keys by
                        OpenID Connect discovery.
                      properties:
                        additionalAudiences:
                          description: Further audiences, each of which is accepted in place of `audience`.
                          items:
                            maxLength: 1024
                            minLength: 1
                            type: string
                          maxItems: 64
                          type: array
                          x-kubernetes-list-type: set
                        audience:
                          description: What the `aud` claim, or the `audienceClaim`, must be or hold.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        audienceClaim:
                          description: >-
                            The claim that holds the audience instead of `aud`, such as `client_id` in
                            Amazon Cognito's access tokens.
                          maxLength: 253
                          minLength: 1
                          type: string
                        authidClaim:
                          default: sub
                          description: The claim that becomes the `authid`.
                          maxLength: 253
                          minLength: 1
                          type: string
                        ca:
                          description: >-
                            The authorities, in PEM, to trust for `jwksURL` or discovery instead of the
                            system's.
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
                        caBundle:
                          description: >-
                            The authorities, in PEM, to trust for `jwksURL` or discovery. It takes the
                            place of `ca`, and needs no Secret.
                          maxLength: 65536
                          minLength: 1
                          type: string
                        issuer:
                          description: >-
                            What the `iss` claim must be. For discovery it is an HTTPS URL, and the
                            cluster's `tenantEndpoints` must allow both it and the `jwks_uri` that it names.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        jwksURL:
                          description: >-
                            The HTTPS URL of a JSON Web Key Set. The cluster's `tenantEndpoints` must allow
                            it.
                          maxLength: 1024
                          type: string
                        key:
                          description: A public key in PEM or in bare Base64, or an HMAC secret of 32 bytes or more.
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
                        requiredClaims:
                          description: Conditions on other claims. A JWT must meet all of them.
                          items:
                            description: A condition on one claim of a JWT.
                            properties:
                              name:
                                description: >-
                                  The claim. A nested one is named like `realm_access.roles`, or like
                                  `/kubernetes.io/namespace`.
                                maxLength: 253
                                minLength: 1
                                type: string
                              values:
                                description: >-
                                  The claim must equal one of these, or be a list that holds one. A boolean or a
                                  number is compared as its JSON text, such as `"true"`.
                                items:
                                  maxLength: 1024
                                  minLength: 1
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                                x-kubernetes-list-type: set
                            required:
                            - name
                            - values
                            type: object
                          maxItems: 16
                          type: array
                          x-kubernetes-list-map-keys:
                          - name
                          x-kubernetes-list-type: map
                        roleClaim:
                          description: >-
                            The claim that holds a role, or a list of them. Without it, `roles` must have
                            just one. A nested claim is named like `realm_access.roles`, or like
                            `/kubernetes.io/namespace`.
                          maxLength: 253
                          minLength: 1
                          type: string
                        roles:
                          description: The roles that it may give. A client gets the first that `roleClaim` names.
                          items:
                            maxLength: 253
                            minLength: 1
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                        scopesClaim:
                          description: The claim that holds scopes. Without it, a client may do all that its role may.
                          maxLength: 253
                          minLength: 1
                          type: string
                      required:
                      - audience
                      - issuer
                      - roles
                      type: object
                    maxItems: 16
                    type: array
                    x-kubernetes-list-map-keys:
                    - issuer
                    x-kubernetes-list-type: map
                  lockout:
                    description: Refuses a principal for a while after wrong credentials, whoever sent them.
                    properties:
                      durationSeconds:
                        default: 300
                        description: How long the lockout lasts, and how long a failure is remembered.
                        format: int32
                        maximum: 604800
                        minimum: 1
                        type: integer
                      maxFailures:
                        default: 5
                        description: Failed logins in a row.
                        format: int32
                        maximum: 1000
                        minimum: 1
                        type: integer
                    type: object
                  maxFailuresPerMinute:
                    default: 600
                    description: >-
                      Failed logins that each worker takes from one address, before it refuses that
                      address.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  mode:
                    default: ServerManaged
                    description: Who decides on a login.
                    enum:
                    - ServerManaged
                    - TenantManaged
                    - Hybrid
                    type: string
                  principals:
                    description: The clients that log in. Removing one, or changing its role, ends its sessions.
                    items:
                      description: A client identity, with at least one way to prove it.
                      properties:
                        apiKey:
                          description: >-
                            Logging in with a secret of 24 bytes or more, sent as a ticket that needs no
                            `authid`.
                          properties:
                            generate:
                              default: false
                              description: Has the operator make the Secret, with a random value, if it does not exist.
                              type: boolean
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
                        certificate:
                          description: Logging in with a client certificate, on a transport that asks for one.
                          properties:
                            dnsName:
                              description: >-
                                A DNS name among the certificate's alternative names. `clientCA` must have
                                signed it.
                              maxLength: 253
                              minLength: 1
                              type: string
                            fingerprint:
                              description: The SHA-256 or SHA-1 digest of one certificate, in hex, with or without colons.
                              maxLength: 95
                              minLength: 40
                              type: string
                          type: object
                        cra:
                          description: Logging in by WAMP-CRA.
                          properties:
                            generate:
                              default: false
                              description: Has the operator make the Secret, with a random value, if it does not exist.
                              type: boolean
                            salting:
                              description: How clients derive the key from their password.
                              properties:
                                iterations:
                                  description: The number of iterations.
                                  format: int32
                                  maximum: 10000000
                                  minimum: 1
                                  type: integer
                                keyLength:
                                  description: The derived key's length in bytes.
                                  format: int32
                                  maximum: 128
                                  minimum: 1
                                  type: integer
                                salt:
                                  description: The salt, as text.
                                  maxLength: 128
                                  minLength: 1
                                  pattern: ^[^\x00-\x1f]*$
                                  type: string
                              required:
                              - iterations
                              - keyLength
                              - salt
                              type: object
                            secretKeyRef:
                              description: >-
                                Where the key is. A line break at its end is not part of it. With `salting` it
                                is the derived key in Base64, so that the password itself is stored nowhere.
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
                        cryptosign:
                          description: Logging in with an Ed25519 key.
                          properties:
                            publicKeys:
                              description: >-
                                The public keys, each 64 hex digits. No two principals of a tenant may share
                                one.
                              items:
                                maxLength: 64
                                minLength: 64
                                type: string
                              maxItems: 16
                              minItems: 1
                              type: array
                          required:
                          - publicKeys
                          type: object
                        name:
                          description: The `authid`.
                          maxLength: 253
                          minLength: 1
                          pattern: ^[^\x00-\x1f]*$
                          type: string
                        role:
                          description: The role that its sessions get. A realm that does not define it refuses them.
                          maxLength: 253
                          minLength: 1
                          type: string
                        scram:
                          description: >-
                            Logging in by WAMP-SCRAM. The value is the JSON that `crosstie tenant scram`
                            prints.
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
                        ticket:
                          description: Logging in by sending a secret, which needs TLS to stay one.
                          properties:
                            generate:
                              default: false
                              description: Has the operator make the Secret, with a random value, if it does not exist.
                              type: boolean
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
                        totp:
                          description: A seed in Base32. Every login then also needs a fresh one-time code.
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
                      - role
                      type: object
                    maxItems: 4096
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  runtimePrincipals:
                    default: false
                    description: >-
                      Also admits the principals that `crosstie tenant` makes, which live in the
                      store.
                    type: boolean
                  store:
                    description: >-
                      A database for tokens, lockouts and run-time principals. They are in memory
                      without it.
                    properties:
                      encryptionKey:
                        description: >-
                          Random text of 32 bytes or more, which encrypts the secrets that cannot be
                          hashed.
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
                      url:
                        description: >-
                          A `postgres://`, `mysql://`, `redis://` or `rediss://` URL. The cluster's
                          `tenantEndpoints` must allow it.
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
                    - encryptionKey
                    - url
                    type: object
                  tokens:
                    description: >-
                      Lets clients exchange their credentials for tokens. Removing this ends all such
                      sessions.
                    properties:
                      lifetimeSeconds:
                        default: 3600
                        description: The longest life of an access token.
                        format: int32
                        maximum: 31622400
                        minimum: 1
                        type: integer
                      refreshSeconds:
                        default: 2592000
                        description: How long after it was issued a token can still be refreshed.
                        format: int32
                        maximum: 31622400
                        minimum: 1
                        type: integer
                    type: object
                type: object
                x-kubernetes-validations:
                - message: the modes TenantManaged and Hybrid need a callback, and no other takes one
                  rule: has(self.callback) == (self.mode != 'ServerManaged')
              clusterRef:
                description: The RouterCluster that serves this tenant. Immutable.
                properties:
                  name:
                    description: The name of the resource.
                    maxLength: 253
                    minLength: 1
                    type: string
                  namespace:
                    description: Its namespace, if that is another. The resource must then list this one's.
                    maxLength: 63
                    minLength: 1
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - name
                type: object
                x-kubernetes-validations:
                - message: "is immutable: a tenant's sessions cannot move to another cluster"
                  rule: self == oldSelf
              quotas:
                description: What the tenant may use of each worker.
                properties:
                  callsInFlight:
                    description: Calls that wait for their result.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                  connections:
                    description: WAMP sessions, and HTTP, gRPC and local connections.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                  messagesPerSecond:
                    description: >-
                      Messages from its clients. Past it, WAMP connections are read more slowly, and
                      HTTP and gRPC requests are refused.
                    format: int32
                    maximum: 100000000
                    minimum: 1
                    type: integer
                  queuedBytes:
                    description: >-
                      Bytes that wait for clients that are not reading. Past it, the furthest behind
                      is dismissed.
                    format: int64
                    maximum: 9007199254740992
                    minimum: 512
                    type: integer
                  registrations:
                    description: Registrations, counted once for each callee.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                  storedBytes:
                    description: Bytes that its services store.
                    format: int64
                    maximum: 9007199254740992
                    minimum: 0
                    type: integer
                  subscriptions:
                    description: Subscriptions, counted once for each subscriber.
                    format: int32
                    maximum: 2147483647
                    minimum: 0
                    type: integer
                type: object
              realmNamespaces:
                description: >-
                  The other namespaces whose ApplicationRealms may belong to this tenant; `*` for
                  all.
                items:
                  maxLength: 63
                  pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                  type: string
                maxItems: 1024
                type: array
              simulation:
                description: Switches on the transport and the metastore for distributed simulations.
                properties:
                  readers:
                    description: The roles that may read and watch the metastore.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 64
                    type: array
                  writers:
                    description: The roles that may also change it, and join replications.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 64
                    type: array
                  zookeeper:
                    description: >-
                      Keeps the metastore in ZooKeeper, and not on the first worker's volume. Nothing
                      is moved.
                    properties:
                      servers:
                        description: Each as `host:port`, which the RouterCluster's `tenantEndpoints` must allow.
                        items:
                          maxLength: 260
                          minLength: 3
                          type: string
                        maxItems: 16
                        minItems: 1
                        type: array
                    required:
                    - servers
                    type: object
                type: object
              state:
                description: Shared-memory services. Without it, the tenant has none.
                properties:
                  lingerSeconds:
                    default: 10
                    description: How long a service that is not persistent outlives its last client.
                    format: int32
                    maximum: 86400
                    minimum: 0
                    type: integer
                  maxServices:
                    default: 64
                    description: How many services there may be.
                    format: int32
                    maximum: 1024
                    minimum: 1
                    type: integer
                  readers:
                    description: The roles that may read.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 256
                    type: array
                  serviceBytes:
                    default: 16777216
                    description: >-
                      The size that a service can grow to. All of it counts against
                      `quotas.storedBytes`.
                    format: int64
                    maximum: 1073741824
                    minimum: 131072
                    type: integer
                  services:
                    description: Services with settings of their own.
                    items:
                      description: One shared-memory service.
                      properties:
                        bytes:
                          description: In place of `serviceBytes`.
                          format: int64
                          maximum: 1073741824
                          minimum: 131072
                          type: integer
                        name:
                          description: Its name.
                          maxLength: 128
                          minLength: 1
                          pattern: ^[A-Za-z0-9][A-Za-z0-9._-]*$
                          type: string
                        persistent:
                          default: false
                          description: >-
                            Keeps it without clients, saves it on the home worker's volume, and mirrors it
                            on every worker.
                          type: boolean
                        readers:
                          description: In place of the tenant's `readers`.
                          items:
                            maxLength: 253
                            minLength: 1
                            type: string
                          maxItems: 256
                          type: array
                        writers:
                          description: In place of the tenant's `writers`.
                          items:
                            maxLength: 253
                            minLength: 1
                            type: string
                          maxItems: 256
                          type: array
                      required:
                      - name
                      type: object
                    maxItems: 1024
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  writers:
                    description: The roles that may read and write, and make and delete services.
                    items:
                      maxLength: 253
                      minLength: 1
                      type: string
                    maxItems: 256
                    type: array
                type: object
            required:
            - clusterRef
            type: object
          status:
            default:
              observedGeneration: -1
            description: What the operator last observed.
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
              observedGeneration:
                description: >-
                  The `metadata.generation` that the conditions describe; -1 until the operator
                  has seen one.
                format: int64
                type: integer
            type: object
        required:
        - spec
        title: Tenant
        type: object
    served: true
    storage: true
    subresources:
      status: {}
