# Written by scripts/crd.ts.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: storeclusters.piecestore.dev
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/part-of: piecestore
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: piecestore.dev
  scope: Namespaced
  names:
    kind: StoreCluster
    plural: storeclusters
    singular: storecluster
    shortNames:
      - store
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.nodes
          statusReplicasPath: .status.replicas
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Nodes
          type: integer
          jsonPath: .spec.nodes
        - name: Up
          type: integer
          jsonPath: .status.readyNodes
        - name: Replicated
          type: string
          jsonPath: .status.conditions[?(@.type=="Replicated")].status
        - name: GC verified
          type: string
          jsonPath: .status.conditions[?(@.type=="GCVerified")].status
        - name: Stalled
          type: string
          jsonPath: .status.conditions[?(@.type=="Stalled")].status
        - name: Last GC
          type: date
          jsonPath: .status.compaction.lastCompletedAt
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Policy
          type: string
          jsonPath: .status.gc.policy
          priority: 1
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: A replicated blob store whose garbage collector has to prove itself.
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
              properties:
                name:
                  type: string
                  maxLength: 253
            spec:
              description: What the cluster should be. Every field is optional.
              default: {}
              type: object
              properties:
                nodes:
                  default: 1
                  description: How many nodes to run. A change moves data while the cluster serves.
                  type: integer
                  minimum: 1
                  maximum: 100
                replicationFactor:
                  description: "How many nodes hold each blob. Unset: grows with nodes up to 3, and never falls by itself."
                  type: integer
                  minimum: 1
                  maximum: 100
                storage:
                  description: The volumes, on Kubernetes. They outlive the resource.
                  default: {}
                  type: object
                  properties:
                    size:
                      default: 10Gi
                      description: The size of each node's volume. It can grow if the storage class allows it, and never shrink.
                      x-kubernetes-int-or-string: true
                      pattern: ^([0-9]+(?:\.[0-9]+)?) ?(?:([kKMGTP])(i?))?B?$
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 : self.matches('[1-9]')"
                          message: must be more than zero
                    storageClassName:
                      description: "The volumes' storage class. Unset: the default class."
                      type: string
                      minLength: 1
                      maxLength: 253
                  x-kubernetes-validations:
                    - rule: self.?storageClassName.hasValue() == oldSelf.?storageClassName.hasValue() && (!self.?storageClassName.hasValue() || self.storageClassName == oldSelf.storageClassName)
                      message: "storageClassName cannot change: volumes stay in the class that they were made in"
                gc:
                  description: "The retention: what is kept, and how long trash waits."
                  default: {}
                  type: object
                  properties:
                    policy:
                      default: any(versions = 1, ttl = 30d)
                      description: Which versions of objects to retain. A change is rolled out in the order that is safe.
                      type: string
                      minLength: 1
                      maxLength: 1024
                    rules:
                      description: Policies for folders of objects. The longest prefix of an object's name wins over policy.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        required:
                          - prefix
                          - policy
                        properties:
                          prefix:
                            type: string
                            maxLength: 1024
                            pattern: \/$
                            description: A folder of objects, which ends in /.
                          policy:
                            type: string
                            minLength: 1
                            maxLength: 1024
                            description: Which versions of its objects to retain.
                      x-kubernetes-validations:
                        - rule: self.all(a, self.exists_one(b, a.prefix == b.prefix))
                          message: "there are two rules for one prefix: keep one"
                    effectiveAt:
                      description: Until then the retention in force stays. A new cluster takes the new one at once.
                      type: string
                      maxLength: 40
                      pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                      x-kubernetes-validations:
                        - rule: timestamp(self.upperAscii().replace(' ', 'T')) > timestamp('0001-01-01T00:00:00Z')
                          message: must be a date and time that exist
                    trashDays:
                      default: 7
                      description: Whole days for which trash can be restored. With 0, a GC job drops what it trashes.
                      type: integer
                      minimum: 0
                      maximum: 3650
                compaction:
                  description: When and how fast GC jobs run.
                  default: {}
                  type: object
                  properties:
                    schedule:
                      default: 0 3 * * *
                      description: When GC rounds start, in cron form.
                      type: string
                      minLength: 1
                      maxLength: 256
                    timeZone:
                      default: UTC
                      description: The IANA time zone of the schedule.
                      type: string
                      minLength: 1
                      maxLength: 64
                    window:
                      description: "A scheduled round stops this long after its slot, such as 4h, and goes on at the next. Unset: no limit."
                      type: string
                      minLength: 1
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]+([.][0-9]+)?(ms|[smhdw]))+$') && self.matches('[1-9]')
                          message: must be a duration of more than zero, such as 4h or 1h30m
                    suspend:
                      default: false
                      description: Starts no scheduled rounds. Requested ones still run.
                      type: boolean
                    maxConcurrent:
                      default: 1
                      description: How many nodes may be in a GC job at once, besides one whose job crawls.
                      type: integer
                      minimum: 1
                      maximum: 100
                    bytesPerSecond:
                      description: "How fast each node may compact. Unset: no limit."
                      x-kubernetes-int-or-string: true
                      pattern: ^([0-9]+(?:\.[0-9]+)?) ?(?:([kKMGTP])(i?))?B?$
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 : self.matches('[1-9]')"
                          message: must be more than zero
                    requestedAt:
                      description: Each new value runs one round that rewrites every log with dead bytes, at that time or at once if it has passed. It also lets GC go on after a rejection.
                      type: string
                      maxLength: 40
                      pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                repair:
                  description: How fast nodes copy from each other.
                  default: {}
                  type: object
                  properties:
                    bytesPerSecond:
                      description: "How fast each node may copy from others, to catch up, refill or rebalance. Unset: no limit."
                      x-kubernetes-int-or-string: true
                      pattern: ^([0-9]+(?:\.[0-9]+)?) ?(?:([kKMGTP])(i?))?B?$
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self > 0 : self.matches('[1-9]')"
                          message: must be more than zero
                restore:
                  description: Undoes deleting.
                  default: {}
                  type: object
                  properties:
                    requestedAt:
                      description: Each new value runs one restore, at that time or at once if it has passed.
                      type: string
                      maxLength: 40
                      pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                    since:
                      description: "Undoes the deletes after this time. Unset: those in trash or less than trashDays old."
                      type: string
                      maxLength: 40
                      pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                runs:
                  description: Compactions and restores that each run once. An entry cannot be edited, and taking it out cancels it.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                        description: Each name runs once.
                      at:
                        description: "When it runs. Unset: now."
                        type: string
                        maxLength: 40
                        pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                        x-kubernetes-validations:
                          - rule: timestamp(self.upperAscii().replace(' ', 'T')) > timestamp('0001-01-01T00:00:00Z')
                            message: must be a date and time that exist
                      compaction:
                        description: Runs one GC round that rewrites every log with dead bytes.
                        type: object
                      restore:
                        description: Runs one restore.
                        type: object
                        properties:
                          prefix:
                            description: Restores only the objects in this folder, which ends in /.
                            type: string
                            maxLength: 1024
                            pattern: \/$
                          since:
                            description: Undoes the deletes after this time.
                            type: string
                            maxLength: 40
                            pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                            x-kubernetes-validations:
                              - rule: timestamp(self.upperAscii().replace(' ', 'T')) > timestamp('0001-01-01T00:00:00Z')
                                message: must be a date and time that exist
                          to:
                            description: Gives each object the content that it had at this time.
                            type: string
                            maxLength: 40
                            pattern: ^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$
                            x-kubernetes-validations:
                              - rule: timestamp(self.upperAscii().replace(' ', 'T')) > timestamp('0001-01-01T00:00:00Z')
                                message: must be a date and time that exist
                          exact:
                            description: Also deletes objects that had no content then. Needs to and prefix.
                            type: boolean
                        x-kubernetes-validations:
                          - rule: "!has(self.since) || !has(self.to)"
                            message: a restore takes since or to, not both
                          - rule: "!self.?exact.orValue(false) || (has(self.to) && has(self.prefix))"
                            message: exact needs to and a prefix
                    x-kubernetes-validations:
                      - rule: self == oldSelf
                        message: "a run cannot be edited: give the changed run a new name"
                      - rule: has(self.compaction) != has(self.restore)
                        message: a run needs either compaction or restore
                      - rule: "!has(self.at) || !self.?restore.?to.hasValue() || timestamp(self.restore.to.upperAscii().replace(' ', 'T')) <= timestamp(self.at.upperAscii().replace(' ', 'T'))"
                        message: "a restore cannot go back to a time that is later than its own: to must not be after at"
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                s3:
                  description: The S3 API.
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether the nodes answer S3 requests.
                      type: boolean
                    allowPublic:
                      default: false
                      description: Whether public-read may open anything to anonymous readers.
                      type: boolean
                    domain:
                      description: "Also serves each bucket at BUCKET.domain. Unset: only at /BUCKET."
                      type: string
                      minLength: 1
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    maxLockDays:
                      description: The longest object lock that a client may set.
                      type: integer
                      minimum: 1
                      maximum: 36500
                    service:
                      description: The Service NAME-s3, on Kubernetes.
                      type: object
                      properties:
                        type:
                          description: "The type of the S3 Service. Unset: ClusterIP."
                          type: string
                          enum:
                            - ClusterIP
                            - NodePort
                            - LoadBalancer
                        annotations:
                          description: The annotations of the S3 Service.
                          type: object
                          additionalProperties:
                            type: string
                    bucketNamespaces:
                      description: The namespaces, besides the cluster's own, whose StoreBuckets it serves.
                      maxItems: 256
                      type: array
                      items:
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                placement:
                  description: Keeps the copies of a blob in different failure domains, on Kubernetes.
                  type: object
                  properties:
                    topologyKey:
                      default: kubernetes.io/hostname
                      description: The label of the pods' hosts that names their failure domain. A change moves data.
                      type: string
                      maxLength: 317
                      pattern: ^([a-z0-9][-a-z0-9.]*\/)?[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                stoppedNodes:
                  description: The names of nodes whose writer and verifier are held stopped, for fsck.
                  maxItems: 100
                  type: array
                  items:
                    type: string
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                paused:
                  description: "The operator only reports: it starts no run, restarts no pod and applies no change."
                  type: boolean
                networkPolicy:
                  description: Who may reach the nodes, on Kubernetes.
                  type: object
                  properties:
                    allowExternal:
                      description: "Whether the nodes' NetworkPolicy admits everyone to the ports for clients and metrics. Unset: yes, unless the namespace has a policy for all of its pods."
                      type: boolean
                auth:
                  description: The tokens, on Kubernetes.
                  type: object
                  properties:
                    secretName:
                      description: "A Secret with the keys read-token, write-token and cluster-token. Unset: NAME-auth, made once."
                      type: string
                      minLength: 1
                      maxLength: 253
                tls:
                  description: TLS for clients and between nodes, on Kubernetes.
                  type: object
                  properties:
                    secretName:
                      description: "A kubernetes.io/tls Secret, with or without ca.crt. Unset: plain HTTP."
                      type: string
                      minLength: 1
                      maxLength: 253
                redis:
                  description: The Redis that carries directives and reports, on Kubernetes.
                  type: object
                  properties:
                    urlSecretRef:
                      description: "Where to find the URL of your own Redis. Unset: the operator runs a small one."
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          type: string
                          minLength: 1
                          maxLength: 253
                          description: The name of the Secret.
                        key:
                          default: url
                          description: The key that holds the URL.
                          type: string
                          minLength: 1
                          maxLength: 253
                    resources:
                      description: The compute resources of the operator's Redis.
                      type: object
                      properties:
                        requests:
                          description: What the container is sure to get, such as cpu and memory.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            maxLength: 64
                        limits:
                          description: The most that the container may use.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            maxLength: 64
                image:
                  description: "The nodes' image. A change restarts one node at a time. Unset: the operator's own."
                  type: string
                  minLength: 1
                  maxLength: 512
                imagePullPolicy:
                  description: When to pull the images.
                  type: string
                  enum:
                    - Always
                    - IfNotPresent
                    - Never
                imagePullSecrets:
                  description: Secrets for pulling the images.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The name of the Secret.
                resources:
                  description: Each writer's compute resources.
                  type: object
                  properties:
                    requests:
                      description: What the container is sure to get, such as cpu and memory.
                      type: object
                      additionalProperties:
                        x-kubernetes-int-or-string: true
                        maxLength: 64
                    limits:
                      description: The most that the container may use.
                      type: object
                      additionalProperties:
                        x-kubernetes-int-or-string: true
                        maxLength: 64
                verifier:
                  description: Where verifiers differ from writers.
                  type: object
                  properties:
                    image:
                      description: "The verifiers' image, which may be another release. Unset: the writers'."
                      type: string
                      minLength: 1
                      maxLength: 512
                    resources:
                      description: Each verifier's compute resources.
                      type: object
                      properties:
                        requests:
                          description: What the container is sure to get, such as cpu and memory.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            maxLength: 64
                        limits:
                          description: The most that the container may use.
                          type: object
                          additionalProperties:
                            x-kubernetes-int-or-string: true
                            maxLength: 64
                nodeSelector:
                  description: Labels of the pods' hosts.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 63
                tolerations:
                  description: The pods' tolerations.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                affinity:
                  description: The pods' affinity.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                topologySpreadConstraints:
                  description: "How the pods are spread. Unset: over hosts, as far as possible."
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                priorityClassName:
                  description: The pods' priority class.
                  type: string
                  minLength: 1
                  maxLength: 253
                podTemplate:
                  description: A pod's metadata and spec, merged over the nodes' pod. Containers, variables and volumes are matched by name.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
              x-kubernetes-validations:
                - rule: "!has(self.replicationFactor) || self.replicationFactor <= self.nodes"
                  message: nodes must be at least replicationFactor
                - rule: self.?tls.?secretName.hasValue() == oldSelf.?tls.?secretName.hasValue()
                  message: "TLS cannot be turned on or off while the cluster runs: delete the StoreCluster and apply it again, which keeps its data"
                - rule: self.?auth.?secretName.hasValue() == oldSelf.?auth.?secretName.hasValue() && (!self.?auth.?secretName.hasValue() || self.auth.secretName == oldSelf.auth.secretName)
                  message: "auth.secretName cannot change while the cluster runs: delete the StoreCluster and apply it again, which keeps its data"
                - rule: self.?redis.?urlSecretRef.?name.hasValue() == oldSelf.?redis.?urlSecretRef.?name.hasValue() && (!self.?redis.?urlSecretRef.?name.hasValue() || self.redis.urlSecretRef.name == oldSelf.redis.urlSecretRef.name) && self.?redis.?urlSecretRef.?key.hasValue() == oldSelf.?redis.?urlSecretRef.?key.hasValue() && (!self.?redis.?urlSecretRef.?key.hasValue() || self.redis.urlSecretRef.key == oldSelf.redis.urlSecretRef.key)
                  message: "redis.urlSecretRef cannot change while the cluster runs: delete the StoreCluster and apply it again, which keeps its data"
            status:
              description: What the operator has seen and decided.
              type: object
              properties:
                observedGeneration:
                  description: The generation of the spec that this status speaks of.
                  type: integer
                  minimum: 0
                conditions:
                  description: Ready, Reconciling, Stalled, Replicated, GCVerified and Available.
                  maxItems: 6
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        enum:
                          - Ready
                          - Reconciling
                          - Stalled
                          - Replicated
                          - GCVerified
                          - Available
                        description: What it is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: Why, in one word.
                      message:
                        type: string
                        description: Why, for people.
                      observedGeneration:
                        type: integer
                        minimum: 0
                        description: The generation of the spec that it speaks of.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When its status last changed.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                waitingFor:
                  description: What each piece of unfinished work is waiting for.
                  type: array
                  items:
                    type: string
                replicas:
                  description: How many nodes are run, with those that are joining or draining.
                  type: integer
                  minimum: 0
                readyNodes:
                  description: How many of them are ready.
                  type: integer
                  minimum: 0
                maxUnavailable:
                  description: How many pods the disruption budget lets be down. Nodes that are catching up lower it.
                  type: integer
                  minimum: 0
                certificateExpiresAt:
                  description: When the TLS certificate ends, on Kubernetes.
                  type: string
                  format: date-time
                selector:
                  description: The pods' label selector, for the scale subresource.
                  type: string
                clusterId:
                  description: Made once for the cluster's data. Each volume refuses any other.
                  type: string
                featureLevel:
                  description: What the nodes store and say to each other. It rises by itself once every process can follow, and from then on older releases refuse the volumes.
                  type: integer
                  minimum: 1
                lastNumber:
                  description: The latest number that was given to a directive or a job.
                  type: integer
                  minimum: 0
                layout:
                  description: Which nodes own which partitions.
                  type: object
                  required:
                    - number
                    - current
                  properties:
                    number:
                      type: integer
                      minimum: 0
                      description: Odd while a change is under way.
                    current:
                      type: object
                      required:
                        - nodes
                        - replicationFactor
                      description: Where the data is.
                      properties:
                        nodes:
                          type: integer
                          minimum: 0
                          description: The number of nodes.
                        replicationFactor:
                          type: integer
                          minimum: 0
                          description: The number of owners of each partition.
                        domains:
                          description: Each node's failure domain, as the lowest ordinal in it. Absent if they make no difference to the owners.
                          maxItems: 100
                          type: array
                          items:
                            type: integer
                            minimum: 0
                    next:
                      description: Where the data is moving to.
                      type: object
                      required:
                        - nodes
                        - replicationFactor
                      properties:
                        nodes:
                          type: integer
                          minimum: 0
                          description: The number of nodes.
                        replicationFactor:
                          type: integer
                          minimum: 0
                          description: The number of owners of each partition.
                        domains:
                          description: Each node's failure domain, as the lowest ordinal in it. Absent if they make no difference to the owners.
                          maxItems: 100
                          type: array
                          items:
                            type: integer
                            minimum: 0
                placement:
                  description: How the copies are spread over failure domains.
                  type: object
                  properties:
                    topologyKey:
                      description: The label in force. Absent while a cluster of release 0.1.0 keeps its layout.
                      type: string
                    movedAt:
                      description: When a pod last came up in another failure domain.
                      type: string
                      format: date-time
                    warning:
                      description: Why copies share a failure domain, and what to do.
                      type: string
                s3:
                  description: "The S3 settings in force. Absent: the defaults."
                  type: object
                  required:
                    - enabled
                    - allowPublic
                  properties:
                    enabled:
                      type: boolean
                      description: Whether the nodes answer S3 requests.
                    allowPublic:
                      type: boolean
                      description: Whether anything may be public.
                    domain:
                      description: The domain of the buckets.
                      type: string
                    maxLockDays:
                      description: The longest object lock.
                      type: integer
                      minimum: 0
                gc:
                  description: The retention and its roll-out.
                  type: object
                  properties:
                    policy:
                      description: "The policy in force: the latest valid one."
                      type: string
                    trashDays:
                      description: The trashDays in force.
                      type: integer
                      minimum: 0
                    steps:
                      description: The steps of the latest roll-out, in order.
                      maxItems: 3
                      type: array
                      items:
                        type: object
                        required:
                          - role
                          - policy
                          - trashDays
                        properties:
                          role:
                            type: string
                            enum:
                              - writer
                              - verifier
                            description: The processes that change in this step.
                          policy:
                            type: string
                            description: The policy.
                          trashDays:
                            type: integer
                            minimum: 0
                            description: The days for which trash is kept.
                          completedAt:
                            description: When every reachable node had taken the step.
                            type: string
                            format: date-time
                          waitingFor:
                            description: The nodes that the step under way is waiting for.
                            maxItems: 100
                            type: array
                            items:
                              type: string
                    preview:
                      description: What a new retention that deletes more would do.
                      type: object
                      required:
                        - policy
                        - trashDays
                        - from
                      properties:
                        policy:
                          type: string
                          description: The policy.
                        trashDays:
                          type: integer
                          minimum: 0
                          description: The days for which trash is kept.
                        from:
                          type: object
                          required:
                            - policy
                            - trashDays
                          description: The retention that it replaces.
                          properties:
                            policy:
                              type: string
                              description: The policy.
                            trashDays:
                              type: integer
                              minimum: 0
                              description: The days for which trash is kept.
                        asked:
                          description: Absent once it is answered.
                          type: object
                          required:
                            - id
                            - node
                          properties:
                            id:
                              type: integer
                              minimum: 0
                              description: The number of this attempt.
                            node:
                              type: string
                              description: The node whose writer was given it.
                        answeredAt:
                          description: When it was last worked out.
                          type: string
                          format: date-time
                        trashedVersions:
                          description: How many versions would go to trash.
                          type: integer
                          minimum: 0
                        trashedBytes:
                          description: The size of those versions.
                          type: integer
                          minimum: 0
                        warning:
                          description: What a new retention would trash or drop that you may still want.
                          type: string
                    rejection:
                      description: Why GC is stopped, until a compaction is requested.
                      type: object
                      required:
                        - node
                        - reason
                      properties:
                        node:
                          type: string
                          description: The node whose compaction was rejected.
                        reason:
                          type: string
                          description: What the verifier found.
                compaction:
                  description: GC rounds.
                  type: object
                  properties:
                    schedule:
                      description: "The schedule in force: the latest valid one."
                      type: string
                    timeZone:
                      description: The time zone in force.
                      type: string
                    window:
                      description: The window in force.
                      type: string
                    bytesPerSecond:
                      description: The rate limit in force.
                      type: integer
                      minimum: 0
                    nextAt:
                      description: When the next scheduled round starts.
                      type: string
                      format: date-time
                    lastCompletedAt:
                      description: When a round was last finished by every reachable node.
                      type: string
                      format: date-time
                    round:
                      description: The number of the latest round.
                      type: integer
                      minimum: 0
                    completedRound:
                      description: The latest round that is over on every reachable node.
                      type: integer
                      minimum: 0
                    pendingNodes:
                      description: The nodes that still owe a job.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                    handled:
                      description: The latest values of requestedAt that have started a round.
                      maxItems: 10
                      type: array
                      items:
                        type: string
                        format: date-time
                    handledUpTo:
                      description: Any requestedAt up to this counts as run, listed or not.
                      type: string
                      format: date-time
                    ignored:
                      description: Why the requestedAt in the spec does not run.
                      type: string
                repair:
                  description: Copying between nodes.
                  type: object
                  properties:
                    bytesPerSecond:
                      description: The rate limit in force.
                      type: integer
                      minimum: 0
                restore:
                  description: The latest restore.
                  type: object
                  properties:
                    number:
                      description: How many restores there have been.
                      type: integer
                      minimum: 0
                    lastRestore:
                      description: When the latest restore began.
                      type: string
                      format: date-time
                    since:
                      description: It undid only what was deleted after this.
                      type: string
                      format: date-time
                    trashDays:
                      description: The trashDays in force when it began.
                      type: integer
                      minimum: 0
                    pendingNodes:
                      description: The nodes that have yet to apply it.
                      maxItems: 100
                      type: array
                      items:
                        type: string
                    reverted:
                      description: How many deleted pieces and objects it brought back.
                      type: integer
                      minimum: 0
                    trashAgainVersions:
                      description: How many restored versions the policy will trash again.
                      type: integer
                      minimum: 0
                    trashAgainBytes:
                      description: The size of those versions.
                      type: integer
                      minimum: 0
                    handled:
                      description: The latest values of requestedAt that have started a restore.
                      maxItems: 10
                      type: array
                      items:
                        type: string
                        format: date-time
                    handledUpTo:
                      description: Any requestedAt up to this counts as run, listed or not.
                      type: string
                      format: date-time
                    ignored:
                      description: Why the requestedAt in the spec does not run.
                      type: string
                    earlier:
                      description: Earlier restores that some node has yet to apply, oldest first. The figures include them.
                      maxItems: 16
                      type: array
                      items:
                        type: object
                        required:
                          - number
                          - startedAt
                        properties:
                          number:
                            type: integer
                            minimum: 0
                            description: Its number.
                          startedAt:
                            type: string
                            format: date-time
                            description: When it began.
                          since:
                            description: It undoes only what was deleted after this.
                            type: string
                            format: date-time
                          trashDays:
                            description: The trashDays in force when it began.
                            type: integer
                            minimum: 0
                    lost:
                      description: Deleted pieces and objects of which no node has a good copy.
                      type: object
                      required:
                        - count
                        - names
                      properties:
                        count:
                          type: integer
                          minimum: 0
                          description: How many there are.
                        names:
                          maxItems: 50
                          type: array
                          description: Some of them.
                          items:
                            type: string
                    left:
                      description: Older deletes that it left alone, and that can still be undone.
                      type: object
                      required:
                        - count
                        - since
                      properties:
                        count:
                          type: integer
                          minimum: 0
                          description: How many there are.
                        since:
                          type: string
                          format: date-time
                          description: A restore with this since undoes them.
                    keptSince:
                      description: A restore to this time or later is complete. Absent until GC has run.
                      type: string
                      format: date-time
                    directedKeptSince:
                      description: The keptSince that the writers have been told.
                      type: string
                      format: date-time
                    stalled:
                      description: Why none of the pending nodes can go on, and what to do.
                      type: string
                folderRestore:
                  description: The restore of a folder that is under way.
                  type: object
                  required:
                    - name
                    - prefix
                    - startedAt
                    - progressedAt
                  properties:
                    name:
                      type: string
                      description: The name of its run.
                    prefix:
                      type: string
                      description: The folder. Empty for all objects.
                    since:
                      description: It undoes the deletes after this time.
                      type: string
                      format: date-time
                    to:
                      description: It gives each object the content that it had at this time.
                      type: string
                      format: date-time
                    exact:
                      description: It also deletes objects that had no content then.
                      type: boolean
                    startedAt:
                      type: string
                      format: date-time
                      description: When it began.
                    progressedAt:
                      type: string
                      format: date-time
                      description: When it last got further.
                    checkpoint:
                      description: How far it has come, in the writer's own terms.
                      type: string
                    attempt:
                      description: Absent until GC has stopped.
                      type: object
                      required:
                        - id
                        - node
                        - startedAt
                        - writerStartedAt
                      properties:
                        id:
                          type: integer
                          minimum: 0
                          description: The number of this attempt.
                        node:
                          type: string
                          description: The node whose writer was given it.
                        startedAt:
                          type: string
                          format: date-time
                          description: When it was given out.
                        writerStartedAt:
                          type: string
                          format: date-time
                          description: When that writer started.
                        from:
                          description: The checkpoint that it began at.
                          type: string
                startedRuns:
                  description: How many runs with an entry have begun.
                  type: integer
                  minimum: 0
                upcoming:
                  description: What is set for later, soonest first.
                  type: array
                  items:
                    type: object
                    required:
                      - kind
                      - name
                      - at
                    properties:
                      kind:
                        type: string
                        enum:
                          - compaction
                          - restore
                          - retention
                        description: What kind of run it is.
                      name:
                        type: string
                        description: The name of its entry, or one that the operator made up.
                      at:
                        type: string
                        format: date-time
                        description: When it is due.
                      message:
                        description: What it will do, or what it is waiting for.
                        type: string
                      warning:
                        description: What a new retention would trash or drop that you may still want.
                        type: string
                      digest:
                        description: A hash of its entry, by which an edit is noticed.
                        type: string
                history:
                  description: What is running and what has run, newest first.
                  type: array
                  items:
                    type: object
                    required:
                      - kind
                      - name
                    properties:
                      kind:
                        type: string
                        enum:
                          - compaction
                          - restore
                          - retention
                        description: What kind of run it is.
                      name:
                        type: string
                        description: The name of its entry, or one that the operator made up.
                      startedAt:
                        description: When it began. Absent if it never did.
                        type: string
                        format: date-time
                      completedAt:
                        description: When it ended. Absent while it runs.
                        type: string
                        format: date-time
                      result:
                        description: How it ended. Absent while it runs.
                        type: string
                        enum:
                          - done
                          - failed
                          - cancelled
                      message:
                        description: What it was asked to do, and why it failed or may be incomplete.
                        type: string
                      warning:
                        description: What a new retention would trash or drop that you may still want.
                        type: string
                      digest:
                        description: A hash of its entry, by which an edit is noticed.
                        type: string
                      number:
                        description: The number of its GC round, or of its cluster-wide restore.
                        type: integer
                        minimum: 0
                      trashedVersions:
                        description: How many versions it moved to trash or, for a retention, was expected to.
                        type: integer
                        minimum: 0
                      trashedBytes:
                        description: The size of those versions.
                        type: integer
                        minimum: 0
                      droppedVersions:
                        description: How many versions it dropped for good.
                        type: integer
                        minimum: 0
                      freedBytes:
                        description: The space that it freed, on all volumes together.
                        type: integer
                        minimum: 0
                      examined:
                        description: How many objects a restore of a folder looked at.
                        type: integer
                        minimum: 0
                      reverted:
                        description: How many pieces and objects it brought back.
                        type: integer
                        minimum: 0
                      revertedBytes:
                        description: Their size.
                        type: integer
                        minimum: 0
                      deleted:
                        description: How many objects an exact restore deleted.
                        type: integer
                        minimum: 0
                      skipped:
                        description: How many objects it left alone because they were written after it began.
                        type: integer
                        minimum: 0
                      lost:
                        description: How many it could not bring back, as no node has a good copy.
                        type: integer
                        minimum: 0
                restarting:
                  description: The node that an upgrade has taken down.
                  type: object
                  required:
                    - node
                    - since
                    - podId
                  properties:
                    node:
                      type: string
                      description: Its name.
                    since:
                      type: string
                      format: date-time
                      description: When it was chosen.
                    podId:
                      type: string
                      description: The pod that is being replaced.
                    writerStartedAt:
                      description: When that pod's writer started.
                      type: string
                      format: date-time
                    verifierStartedAt:
                      description: When that pod's verifier started.
                      type: string
                      format: date-time
                nodes:
                  description: Each node, in order.
                  maxItems: 100
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - ready
                    properties:
                      name:
                        type: string
                        description: The name of the node and its pod.
                      ready:
                        type: boolean
                        description: Its writer and verifier are reporting, and it takes requests.
                      inSync:
                        description: It holds all that it owns.
                        type: boolean
                      message:
                        description: What is wrong with it, or what it is waiting for.
                        type: string
                      url:
                        description: Where it serves clients.
                        type: string
                      peerUrl:
                        description: Where it serves other nodes.
                        type: string
                      s3Url:
                        description: Where it serves S3.
                        type: string
                      zone:
                        description: "Its failure domain: the host, or the value of placement.topologyKey there."
                        type: string
                      stopped:
                        description: Its writer and verifier are held stopped, so fsck can run.
                        type: boolean
                      unhealthySince:
                        description: Since when it has been down, out of sync or failing to start.
                        type: string
                        format: date-time
                      writer:
                        description: Its writer.
                        type: object
                        properties:
                          policy:
                            description: The policy that it last reported.
                            type: string
                          trashDays:
                            description: The trashDays that it last reported.
                            type: integer
                            minimum: 0
                          pid:
                            description: Its process id, on the local platform.
                            type: integer
                            minimum: 0
                          directive:
                            description: What it has been told, and may not have heard yet.
                            type: object
                            required:
                              - number
                              - policy
                              - trashDays
                            properties:
                              number:
                                type: integer
                                minimum: 0
                                description: The number of the directive.
                              policy:
                                type: string
                                description: The policy.
                              trashDays:
                                type: integer
                                minimum: 0
                                description: The days for which trash is kept.
                              hearsay:
                                description: The process is to ignore it if it has another retention already.
                                type: boolean
                      verifier:
                        description: Its verifier.
                        type: object
                        properties:
                          policy:
                            description: The policy that it last reported.
                            type: string
                          trashDays:
                            description: The trashDays that it last reported.
                            type: integer
                            minimum: 0
                          pid:
                            description: Its process id, on the local platform.
                            type: integer
                            minimum: 0
                          directive:
                            description: What it has been told, and may not have heard yet.
                            type: object
                            required:
                              - number
                              - policy
                              - trashDays
                            properties:
                              number:
                                type: integer
                                minimum: 0
                                description: The number of the directive.
                              policy:
                                type: string
                                description: The policy.
                              trashDays:
                                type: integer
                                minimum: 0
                                description: The days for which trash is kept.
                              hearsay:
                                description: The process is to ignore it if it has another retention already.
                                type: boolean
                      space:
                        description: Its volume, as last reported, to within a percent or so.
                        type: object
                        required:
                          - liveBytes
                          - trashBytes
                          - deadBytes
                          - awaitingUnlinkBytes
                          - metadataBytes
                          - freeBytes
                        properties:
                          liveBytes:
                            type: integer
                            minimum: 0
                            description: Blobs that are in use.
                          trashBytes:
                            type: integer
                            minimum: 0
                            description: Blobs in trash.
                          deadBytes:
                            type: integer
                            minimum: 0
                            description: Dropped blobs in logs that are not yet rewritten.
                          awaitingUnlinkBytes:
                            type: integer
                            minimum: 0
                            description: Files that the verifier has yet to unlink.
                          metadataBytes:
                            type: integer
                            minimum: 0
                            description: The catalog and the hash tables.
                          freeBytes:
                            type: integer
                            minimum: 0
                            description: What is left on the volume.
                          trashDueAt:
                            description: From when a GC job may drop the oldest trash.
                            type: string
                            format: date-time
                      disk:
                        description: Absent while its disk is healthy.
                        type: object
                        required:
                          - state
                          - detail
                          - since
                        properties:
                          state:
                            type: string
                            enum:
                              - full
                              - readOnly
                              - failing
                              - slow
                            description: What is wrong.
                          detail:
                            type: string
                            description: What the node sees, and what to do.
                          since:
                            type: string
                            format: date-time
                            description: When it began.
                      lacksBlobs:
                        description: It has yet to copy blobs that it had no room for, or that only an absent owner has.
                        type: boolean
                      damagedBookmarks:
                        description: The bookmarks that its writer has found damaged since it started.
                        type: string
                      restored:
                        description: The number of the latest restore that it has applied.
                        type: integer
                        minimum: 0
                      restoreBlockedSince:
                        description: Since when something has kept it from restoring.
                        type: string
                        format: date-time
                      owes:
                        description: The GC round that it has yet to finish.
                        type: object
                        required:
                          - round
                          - kind
                        properties:
                          round:
                            type: integer
                            minimum: 0
                            description: The number of the round.
                          kind:
                            type: string
                            enum:
                              - scheduled
                              - requested
                            description: What started the round.
                          failures:
                            description: How many attempts have failed.
                            type: integer
                            minimum: 0
                          failure:
                            description: Why the latest attempt failed.
                            type: string
                          retryAt:
                            description: When it will be tried again.
                            type: string
                            format: date-time
                          blockedSince:
                            description: Since when something has kept its job from running.
                            type: string
                            format: date-time
                          stalled:
                            description: Why it cannot finish without a person, and what to do.
                            type: string
                      job:
                        description: The GC job that it has been given.
                        type: object
                        required:
                          - id
                          - round
                          - kind
                          - startedAt
                          - percent
                          - progressedAt
                        properties:
                          id:
                            type: integer
                            minimum: 0
                            description: The number of this attempt.
                          round:
                            type: integer
                            minimum: 0
                            description: The number of the round.
                          kind:
                            type: string
                            enum:
                              - scheduled
                              - requested
                            description: What started the round.
                          startedAt:
                            type: string
                            format: date-time
                            description: The time by which the job ages rows and dates trash.
                          percent:
                            type: integer
                            minimum: 0
                            maximum: 100
                            description: How far it is.
                          progressedAt:
                            type: string
                            format: date-time
                            description: When it last got further.
                          detail:
                            description: What it is doing or waiting for.
                            type: string
                          remainingSeconds:
                            description: An estimate of the time left.
                            type: integer
                            minimum: 0
                      uncountedJob:
                        description: The job whose totals are not yet in the history.
                        type: object
                        required:
                          - id
                          - round
                        properties:
                          id:
                            type: integer
                            minimum: 0
                            description: The number of this attempt.
                          round:
                            type: integer
                            minimum: 0
                            description: The number of the round.
                      lastRejectionAt:
                        description: When its verifier last rejected a compaction, by the node's clock.
                        type: string
                        format: date-time
              default:
                observedGeneration: 0
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 40 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
              message: the name must start with a letter and have at most 40 lower-case letters, digits and hyphens
            - rule: has(self.spec.replicationFactor) || self.spec.nodes >= oldSelf.spec.nodes || self.spec.nodes >= oldSelf.?status.?layout.?current.?replicationFactor.orValue(1)
              message: "nodes cannot fall below the replication factor in force: set replicationFactor too, to keep fewer copies"
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: storebuckets.piecestore.dev
  labels:
    app.kubernetes.io/name: piecestore-operator
    app.kubernetes.io/part-of: piecestore
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: piecestore.dev
  scope: Namespaced
  names:
    kind: StoreBucket
    plural: storebuckets
    singular: storebucket
    shortNames:
      - bucket
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Cluster
          type: string
          jsonPath: .spec.clusterName
        - name: Bucket
          type: string
          jsonPath: .status.bucketName
        - name: Secret
          type: string
          jsonPath: .status.secretName
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          required:
            - spec
          description: An S3 bucket in a StoreCluster, and a Secret with a key to it. Deleting it revokes the key and keeps the data.
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
              properties:
                name:
                  type: string
                  maxLength: 253
            spec:
              type: object
              required:
                - clusterName
              description: The bucket to have.
              properties:
                clusterName:
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                  description: The StoreCluster that holds the bucket.
                clusterNamespace:
                  description: "The cluster's namespace. It must list this one in s3.bucketNamespaces. Unset: this one."
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                bucketName:
                  description: "The name of the bucket. Unset: the resource's."
                  type: string
                  maxLength: 63
                  pattern: ^[a-z0-9][-a-z0-9.]{1,61}[a-z0-9]$
                secretName:
                  description: "The Secret to make, which must not exist. Unset: the resource's name."
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                versioning:
                  description: "Keeps every version until it is removed. False suspends it. Unset: as the bucket has it."
                  type: boolean
                objectLock:
                  description: Lets clients lock versions. It needs versioning, and cannot be turned off.
                  type: boolean
                quota:
                  description: "The most that the bucket may hold, with its versions, parts and trash. Unset: no limit."
                  x-kubernetes-int-or-string: true
                  pattern: ^([0-9]+(?:\.[0-9]+)?) ?(?:([kKMGTP])(i?))?B?$
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: "type(self) == int ? self > 0 : self.matches('[1-9]')"
                      message: must be more than zero
                adopt:
                  description: Takes over a bucket or folder that exists, unless another StoreBucket has had it. Only in the cluster's own namespace.
                  type: boolean
              x-kubernetes-validations:
                - rule: self.clusterName == oldSelf.clusterName
                  message: "clusterName cannot change: delete the StoreBucket and apply it again, which keeps its data"
                - rule: self.?clusterNamespace.hasValue() == oldSelf.?clusterNamespace.hasValue() && (!self.?clusterNamespace.hasValue() || self.clusterNamespace == oldSelf.clusterNamespace)
                  message: "clusterNamespace cannot change: delete the StoreBucket and apply it again, which keeps its data"
                - rule: self.?bucketName.hasValue() == oldSelf.?bucketName.hasValue() && (!self.?bucketName.hasValue() || self.bucketName == oldSelf.bucketName)
                  message: "bucketName cannot change: delete the StoreBucket and apply it again, which keeps its data"
                - rule: self.?secretName.hasValue() == oldSelf.?secretName.hasValue() && (!self.?secretName.hasValue() || self.secretName == oldSelf.secretName)
                  message: "secretName cannot change: delete the StoreBucket and apply it again, which keeps its data"
                - rule: "!self.?objectLock.orValue(false) || self.?versioning.orValue(true)"
                  message: objectLock needs versioning
                - rule: self.?objectLock.orValue(false) || !oldSelf.?objectLock.orValue(false)
                  message: objectLock cannot be turned off
            status:
              description: What the operator has seen and done.
              type: object
              properties:
                observedGeneration:
                  description: The generation of the spec that this status speaks of.
                  type: integer
                  minimum: 0
                conditions:
                  description: Ready, Reconciling and Stalled.
                  maxItems: 3
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        enum:
                          - Ready
                          - Reconciling
                          - Stalled
                        description: What it is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: Why, in one word.
                      message:
                        type: string
                        description: Why, for people.
                      observedGeneration:
                        type: integer
                        minimum: 0
                        description: The generation of the spec that it speaks of.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When its status last changed.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                bucketName:
                  description: The name of the bucket.
                  type: string
                secretName:
                  description: The name of the Secret.
                  type: string
              default:
                observedGeneration: 0
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 63
              message: the name may have at most 63 characters
            - rule: has(self.spec.bucketName) || self.metadata.name.matches('^[a-z0-9][-a-z0-9.]{1,61}[a-z0-9]$')
              message: "the name of a bucket has 3 to 63 characters: choose another name, or set bucketName"
