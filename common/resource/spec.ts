// What a person asks of a cluster. This one schema gives the types, the CRD and docs/resource.md.
// It checks form only: whether a policy or schedule makes sense is for the planner to say.

import { z } from 'zod';
import { MAX_NODES } from '../layout.js';
import { MAX_POLICY_LENGTH } from '../policy/parse.js';
import { QUANTITY_PATTERN } from '../units/quantity.js';
import { TIMESTAMP_PATTERN } from '../units/timestamp.js';

/** The label that Kubernetes gives each host. */
export const HOST_TOPOLOGY_KEY = 'kubernetes.io/hostname';

const SIZE = 'expected a size such as 64Mi, 10GiB or 500MB';
export const quantity = z.union([z.int().min(1), z.string().max(32).regex(QUANTITY_PATTERN, SIZE)], SIZE);
const timestamp = z
  .string()
  .max(40)
  .regex(TIMESTAMP_PATTERN, 'expected an RFC 3339 time such as 2030-01-31T09:00:00Z');
const name = z.string().min(1).max(253);
export const dnsLabel = z
  .string()
  .max(63)
  .regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/, 'expected lower-case letters, digits and hyphens');
const image = z.string().min(1).max(512);
const nodeCount = z.int().min(1).max(MAX_NODES);
/** One of Kubernetes' own types, which is passed on to the pods as it is. */
const passedOn = z.looseObject({});
const amounts = z.record(z.string(), z.union([z.number(), z.string().max(64)]));
const resources = z.strictObject({
  requests: amounts.optional().describe('What the container is sure to get, such as cpu and memory.'),
  limits: amounts.optional().describe('The most that the container may use.'),
});

const storage = z.strictObject({
  size: quantity
    .default('10Gi')
    .describe(
      "The size of each node's volume. It can grow if the storage class allows it, and never shrink.",
    ),
  storageClassName: name.optional().describe("The volumes' storage class. Unset: the default class."),
});

export const MAX_RULES = 32;
const MAX_RUNS = 64;

const folder = z.string().max(1024).regex(/\/$/, 'expected a folder, which ends in /');

const rule = z.strictObject({
  prefix: folder.describe('A folder of objects, which ends in /.'),
  policy: z.string().min(1).max(MAX_POLICY_LENGTH).describe('Which versions of its objects to retain.'),
});

export const runSchema = z.strictObject({
  name: dnsLabel.describe('Each name runs once.'),
  at: timestamp.optional().describe('When it runs. Unset: now.'),
  compaction: z
    .strictObject({})
    .optional()
    .describe('Runs one GC round that rewrites every log with dead bytes.'),
  restore: z
    .strictObject({
      prefix: folder.optional().describe('Restores only the objects in this folder, which ends in /.'),
      since: timestamp.optional().describe('Undoes the deletes after this time.'),
      to: timestamp.optional().describe('Gives each object the content that it had at this time.'),
      exact: z
        .boolean()
        .optional()
        .describe('Also deletes objects that had no content then. Needs to and prefix.'),
    })
    .optional()
    .describe('Runs one restore.'),
});

const gc = z.strictObject({
  policy: z
    .string()
    .min(1)
    .max(MAX_POLICY_LENGTH)
    .default('any(versions = 1, ttl = 30d)')
    .describe('Which versions of objects to retain. A change is rolled out in the order that is safe.'),
  rules: z
    .array(rule)
    .max(MAX_RULES)
    .optional()
    .describe("Policies for folders of objects. The longest prefix of an object's name wins over policy."),
  effectiveAt: timestamp
    .optional()
    .describe('Until then the retention in force stays. A new cluster takes the new one at once.'),
  trashDays: z
    .int()
    .min(0)
    .max(3650)
    .default(7)
    .describe('Whole days for which trash can be restored. With 0, a GC job drops what it trashes.'),
});

const compaction = z.strictObject({
  schedule: z.string().min(1).max(256).default('0 3 * * *').describe('When GC rounds start, in cron form.'),
  timeZone: z.string().min(1).max(64).default('UTC').describe('The IANA time zone of the schedule.'),
  window: z
    .string()
    .min(1)
    .max(32)
    .optional()
    .describe(
      'A scheduled round stops this long after its slot, such as 4h, and goes on at the next. Unset: no limit.',
    ),
  suspend: z.boolean().default(false).describe('Starts no scheduled rounds. Requested ones still run.'),
  maxConcurrent: nodeCount
    .default(1)
    .describe('How many nodes may be in a GC job at once, besides one whose job crawls.'),
  bytesPerSecond: quantity.optional().describe('How fast each node may compact. Unset: no limit.'),
  requestedAt: timestamp
    .optional()
    .describe(
      'Each new value runs one round that rewrites every log with dead bytes, at that time or at once if it has passed. It also lets GC go on after a rejection.',
    ),
});

const repair = z.strictObject({
  bytesPerSecond: quantity
    .optional()
    .describe('How fast each node may copy from others, to catch up, refill or rebalance. Unset: no limit.'),
});

const restore = z.strictObject({
  requestedAt: timestamp
    .optional()
    .describe('Each new value runs one restore, at that time or at once if it has passed.'),
  since: timestamp
    .optional()
    .describe('Undoes the deletes after this time. Unset: those in trash or less than trashDays old.'),
});

const auth = z.strictObject({
  secretName: name
    .optional()
    .describe(
      'A Secret with the keys read-token, write-token and cluster-token. Unset: NAME-auth, made once.',
    ),
});

const tls = z.strictObject({
  secretName: name
    .optional()
    .describe('A kubernetes.io/tls Secret, with or without ca.crt. Unset: plain HTTP.'),
});

const redis = z.strictObject({
  urlSecretRef: z
    .strictObject({
      name: name.describe('The name of the Secret.'),
      key: name.default('url').describe('The key that holds the URL.'),
    })
    .optional()
    .describe('Where to find the URL of your own Redis. Unset: the operator runs a small one.'),
  resources: resources.optional().describe("The compute resources of the operator's Redis."),
});

const verifier = z.strictObject({
  image: image
    .optional()
    .describe("The verifiers' image, which may be another release. Unset: the writers'."),
  resources: resources.optional().describe("Each verifier's compute resources."),
});

const s3 = z.strictObject({
  enabled: z.boolean().default(true).describe('Whether the nodes answer S3 requests.'),
  allowPublic: z
    .boolean()
    .default(false)
    .describe('Whether public-read may open anything to anonymous readers.'),
  domain: name
    .regex(
      /^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$/,
      'expected a name such as s3.example.com',
    )
    .optional()
    .describe('Also serves each bucket at BUCKET.domain. Unset: only at /BUCKET.'),
  maxLockDays: z
    .int()
    .min(1)
    .max(36_500)
    .optional()
    .describe('The longest object lock that a client may set.'),
  service: z
    .strictObject({
      type: z
        .enum(['ClusterIP', 'NodePort', 'LoadBalancer'])
        .optional()
        .describe('The type of the S3 Service. Unset: ClusterIP.'),
      annotations: z.record(z.string(), z.string()).optional().describe('The annotations of the S3 Service.'),
    })
    .optional()
    .describe('The Service NAME-s3, on Kubernetes.'),
  bucketNamespaces: z
    .array(dnsLabel)
    .max(256)
    .optional()
    .describe("The namespaces, besides the cluster's own, whose StoreBuckets it serves."),
});

const placement = z.strictObject({
  topologyKey: z
    .string()
    .max(317)
    .regex(
      /^([a-z0-9][-a-z0-9.]*\/)?[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$/,
      'expected a label such as topology.kubernetes.io/zone',
    )
    .default(HOST_TOPOLOGY_KEY)
    .describe("The label of the pods' hosts that names their failure domain. A change moves data."),
});

const networkPolicy = z.strictObject({
  allowExternal: z
    .boolean()
    .optional()
    .describe(
      "Whether the nodes' NetworkPolicy admits everyone to the ports for clients and metrics. Unset: yes, unless the namespace has a policy for all of its pods.",
    ),
});

export const specSchema = z.strictObject({
  nodes: nodeCount
    .default(1)
    .describe('How many nodes to run. A change moves data while the cluster serves.'),
  replicationFactor: nodeCount
    .optional()
    .describe('How many nodes hold each blob. Unset: grows with nodes up to 3, and never falls by itself.'),
  storage: storage.prefault({}).describe('The volumes, on Kubernetes. They outlive the resource.'),
  gc: gc.prefault({}).describe('The retention: what is kept, and how long trash waits.'),
  compaction: compaction.prefault({}).describe('When and how fast GC jobs run.'),
  repair: repair.prefault({}).describe('How fast nodes copy from each other.'),
  restore: restore.prefault({}).describe('Undoes deleting.'),
  runs: z
    .array(runSchema)
    .max(MAX_RUNS)
    .optional()
    .describe(
      'Compactions and restores that each run once. An entry cannot be edited, and taking it out cancels it.',
    ),
  s3: s3.optional().describe('The S3 API.'),
  placement: placement
    .optional()
    .describe('Keeps the copies of a blob in different failure domains, on Kubernetes.'),
  stoppedNodes: z
    .array(dnsLabel)
    .max(MAX_NODES)
    .optional()
    .describe('The names of nodes whose writer and verifier are held stopped, for fsck.'),
  paused: z
    .boolean()
    .optional()
    .describe('The operator only reports: it starts no run, restarts no pod and applies no change.'),
  networkPolicy: networkPolicy.optional().describe('Who may reach the nodes, on Kubernetes.'),
  auth: auth.optional().describe('The tokens, on Kubernetes.'),
  tls: tls.optional().describe('TLS for clients and between nodes, on Kubernetes.'),
  redis: redis.optional().describe('The Redis that carries directives and reports, on Kubernetes.'),
  image: image
    .optional()
    .describe("The nodes' image. A change restarts one node at a time. Unset: the operator's own."),
  imagePullPolicy: z
    .enum(['Always', 'IfNotPresent', 'Never'])
    .optional()
    .describe('When to pull the images.'),
  imagePullSecrets: z
    .array(z.strictObject({ name: name.describe('The name of the Secret.') }))
    .max(16)
    .optional()
    .describe('Secrets for pulling the images.'),
  resources: resources.optional().describe("Each writer's compute resources."),
  verifier: verifier.optional().describe('Where verifiers differ from writers.'),
  nodeSelector: z.record(z.string(), z.string().max(63)).optional().describe("Labels of the pods' hosts."),
  tolerations: z.array(passedOn).max(64).optional().describe("The pods' tolerations."),
  affinity: passedOn.optional().describe("The pods' affinity."),
  topologySpreadConstraints: z
    .array(passedOn)
    .max(16)
    .optional()
    .describe('How the pods are spread. Unset: over hosts, as far as possible.'),
  priorityClassName: name.optional().describe("The pods' priority class."),
  podTemplate: passedOn
    .optional()
    .describe(
      "A pod's metadata and spec, merged over the nodes' pod. Containers, variables and volumes are matched by name.",
    ),
});

export type Spec = z.infer<typeof specSchema>;
export type Run = z.infer<typeof runSchema>;
