import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { InputError } from '../../../common/input-error.js';
import { parseManifest } from '../../../common/resource/manifest.js';
import { specSchema } from '../../../common/resource/spec.js';

const HEAD = 'apiVersion: piecestore.dev/v1alpha1\nkind: StoreCluster\nmetadata:\n  name: demo\n';
const CLEAN = `${HEAD}spec:
  nodes: 3
  compaction:
    suspend: true
    bytesPerSecond: 64Mi
  repair:
    bytesPerSecond: 64Mi
`;
const SECRET = 'apiVersion: v1\nkind: Secret\nmetadata: { name: demo-auth }\n';

const read = (content: string | Buffer) => parseManifest(Buffer.from(content), 'a.yaml');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

describe('a file gives the same as a clean one when it has', () => {
  const rate = { bytesPerSecond: '64Mi' };
  const spec = specSchema.parse({ nodes: 3, compaction: { suspend: true, ...rate }, repair: rate });
  it.each([
    ['nothing odd', CLEAN],
    ['a byte-order mark', `\uFEFF${CLEAN}`],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['UTF-16LE', utf16(`\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`)],
    ['UTF-16BE', utf16(`\uFEFF${CLEAN}`).swap16()],
    ['UTF-16LE without a mark', utf16(CLEAN)],
    ['UTF-16BE without a mark', utf16(CLEAN).swap16()],
    ['comments', `# ours\n${CLEAN.replace('3', '3 # für später')}`],
    ['a comment in Latin-1', Buffer.from(`# für später\n${CLEAN}`, 'latin1')],
    ['anchors', CLEAN.replace('64Mi', '&rate 64Mi').replace(': 64Mi', ': *rate')],
    [
      'a merge key',
      `${HEAD}spec:\n  nodes: 3\n  repair: &r { bytesPerSecond: 64Mi }\n  compaction: { <<: *r, suspend: true }`,
    ],
    ['other and empty documents', `---\n${SECRET}---\n\uFEFF${CLEAN}---\n# the end\n`],
    ['JSON syntax, with tabs', JSON.stringify(parse(CLEAN), undefined, '\t')],
    ['a List around it', JSON.stringify({ kind: 'List', items: [parse(SECRET), parse(CLEAN)] })],
    ['sections left empty', `${CLEAN}  gc:\n  restore:\n    # since: 2030-01-01T00:00:00Z\n`],
    ['yes for true', CLEAN.replace('true', 'yes')],
    [
      'what kubectl get adds',
      `${CLEAN.replace('demo\n', 'demo\n  uid: x\n  generation: 4\n')}status: { new: 1 }`,
    ],
  ])('%s', (_, content) => expect(read(content)).toEqual({ name: 'demo', spec }));
});

it.each(['production', 'own-secrets', 'scheduled', 'single-node', 'three-nodes'])(
  'the example %s is read',
  (name) => {
    expect(read(readFileSync(`manifests/examples/${name}.yaml`)).spec.nodes).toBeGreaterThan(0);
  },
);

it('sizes in either spelling and unquoted times with an offset are kept as written', () => {
  const spec = 'spec:\n  storage: { size: 64MiB }\n  restore:\n    requestedAt: 2030-01-31T10:00:00+01:00';
  expect(read(HEAD + spec).spec).toMatchObject({
    storage: { size: '64MiB' },
    restore: { requestedAt: '2030-01-31T10:00:00+01:00' },
  });
});

it.each([
  [
    `${HEAD}spec:\n  gc:\n    trashDay: 1`,
    'a.yaml:7: spec.gc.trashDay: unknown field; did you mean trashDays?',
  ],
  [`${HEAD}spec:\n  NODES: 1`, 'a.yaml:6: spec.NODES: unknown field; did you mean nodes?'],
  [
    `${HEAD}spec:\n  gc:\n  trashDays: 1`,
    'a.yaml:7: spec.trashDays: unknown field; did you mean spec.gc.trashDays?',
  ],
  [`${HEAD}  spec:\n    nodes: 3`, 'a.yaml:5: metadata.spec: unknown field; did you mean spec?'],
  [
    `${HEAD}spec:\n  gc: { keepForever: 1 }`,
    'spec.gc.keepForever: unknown field; the fields here are policy, rules, effectiveAt, trashDays',
  ],
  [
    `${HEAD}spec:\n  imagePullSecrets:\n    - nane: a`,
    'spec.imagePullSecrets[0].nane: unknown field; did you mean name?',
  ],
  [`${HEAD}spec:\n  __proto__: { nodes: 3 }`, 'spec.__proto__: unknown field'],
  [`${HEAD}spec:\n  nodes: three`, 'a.yaml:6: spec.nodes: expected number, found "three"'],
  [`${HEAD}spec:\n  nodes: .inf`, 'spec.nodes: expected number, found "Infinity"'],
  [`${HEAD}spec:\n  nodes: 101`, 'spec.nodes: expected number to be <=100, found 101'],
  [`${HEAD}spec:\n  nodes: 1\n  nodes: 3`, 'a.yaml:7: Map keys must be unique'],
  [`${HEAD}spec:\n  storage: { size: lots }`, 'spec.storage.size: expected a size such as 64Mi'],
  [`${HEAD}spec:\n  restore: { since: 2030-01-31 }`, 'spec.restore.since: expected an RFC 3339 time'],
  [
    `${HEAD}spec:\n  compaction:\n    schedule: */5 * * * *`,
    'a.yaml:7: a value that starts with * or @ needs quotes',
  ],
  [`${HEAD}spec:\n\tnodes: 1`, 'a.yaml:6: Tabs are not allowed'],
  [HEAD.replace(': ', ':\u00a0'), 'a.yaml:1: the line has a no-break'],
  [
    HEAD.replace('v1alpha1', 'v2'),
    'a.yaml:1: apiVersion: expected "piecestore.dev/v1alpha1", found "piecestore.dev/v2"',
  ],
  [HEAD.replace('demo', '../up'), 'a.yaml:4: metadata.name: expected lower-case letters'],
  [Buffer.from(`${HEAD}spec: { image: für }`, 'latin1'), 'the value of image is not in UTF-8'],
  [`${HEAD}---\n${HEAD}`, 'a.yaml holds 2 StoreClusters'],
  ['', 'a.yaml holds no document with kind: StoreCluster'],
  [Buffer.from([0x7f, 0x45, 0x4c, 0x46, 0, 0]), 'a.yaml is not text'],
  ['a: &a [*a]', 'a.yaml:1: '],
])('mistake %# is refused with its place and cause', (content, message) => {
  expect(() => read(content)).toThrow(InputError);
  expect(() => read(content)).toThrow(message);
});

it('whatever is done to a file, it is read or refused as bad input', () => {
  const edits = fc.array(
    fc.tuple(
      fc.nat(CLEAN.length),
      fc.nat(6),
      fc.string({ unit: fc.constantFrom(...'\n\t -:[]{}&*!|>%@`"#,?a1'), maxLength: 4 }),
    ),
    { maxLength: 4 },
  );
  const property = fc.property(edits, (list) => {
    const text = list.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), CLEAN);
    try {
      expect(read(text).spec.nodes).toBeGreaterThan(0);
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

it.each([
  ['gc:\n    policy: any(versions = 1 ttl = 3d)', /^a.yaml:7: spec.gc.policy: line 1, column 18/],
  ['compaction:\n    schedule: 0 25 * * *', /^a.yaml:7: spec.compaction.schedule: column 3/],
  ['compaction:\n    timeZone: Paris', /^a.yaml:7: spec.compaction.timeZone: "Paris"/],
  ['restore:\n    since: 2030-02-30T00:00:00Z', /^a.yaml:7: spec.restore.since/],
  ['gc: {policy: any(versions = 1, ttl = 30d)}', /^a.yaml:6: .*policy.*comma.*quotes/],
  ['compaction: {schedule: 0 3 * * 1,4}', /^a.yaml:6: .*schedule.*comma.*quotes/],
])('what the operator would refuse or misread is refused with its place: %j', (part, message) => {
  expect(() => read(`${HEAD}spec:\n  ${part}\n`)).toThrow(message);
});
