// A StoreCluster on Kubernetes, as the tests of either platform see one. They reach pods and Services directly.

import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { expect, onTestFinished } from 'vitest';
import { silentLog } from '../../../common/logger.js';
import { conditionOf } from '../../../common/resource/resource-client.js';
import { watchCollection } from '../../../operator/kubernetes/api/watch.js';
import { kubernetesResourceClient } from '../../../operator/kubernetes/resource-client.js';
import { CheckedLoad, type LoadOptions } from '../../support/checked-load.js';
import { eventually } from '../../support/eventually.js';
import { settled, statusWhere, type TestCluster } from '../../support/test-cluster.js';
import { processesOf, signal, whileKilled } from './containers.js';
import { api, apply, DEADLINE_MS, get, kubectl, list, storeCluster } from './tools.js';

/** As much as an operator asks for. A busy machine is shared out by requests, so with less the nodes would starve. */
const SMALL = { requests: { cpu: '50m' } };
/** Lets several clusters fit on two cores, and keeps the images that tests take away from being looked for. */
const TEST_SPEC = { imagePullPolicy: 'Never', resources: SMALL, verifier: { resources: SMALL } };
/** No round starts by itself, whatever the time of day. */
const DISTANT_SCHEDULE = `0 ${(new Date().getUTCHours() + 12) % 24} * * *`;

export class KubernetesCluster implements TestCluster {
  token: string | undefined;
  readonly get: TestCluster['get'];
  readonly patchSpec: TestCluster['patchSpec'];
  readonly annotate: TestCluster['annotate'];

  constructor(
    readonly namespace: string,
    readonly name = 'demo',
  ) {
    ({
      get: this.get,
      patchSpec: this.patchSpec,
      annotate: this.annotate,
    } = kubernetesResourceClient(name, { namespace }));
  }

  get selector() {
    return `app.kubernetes.io/instance=${this.name},app.kubernetes.io/component=node`;
  }

  apply(spec: object) {
    return apply(
      storeCluster(this.namespace, this.name, {
        ...TEST_SPEC,
        compaction: { schedule: DISTANT_SCHEDULE },
        ...spec,
      }),
    );
  }

  submit(spec: object) {
    return this.apply(spec);
  }

  /** Waits as a user would, and then fetches the token. */
  async ready() {
    await this.kubectl('wait', '--for=condition=Ready', `storecluster/${this.name}`, '--timeout=6m');
    const secret = (await this.get()).spec.auth?.secretName ?? `${this.name}-auth`;
    [this.token] = atob((await get('Secret', this.namespace, secret)).data['write-token']).split('\n');
    // Kubernetes routes a Service a moment after its pods are ready.
    const { hostname } = new URL(await this.serviceUrl());
    await eventually(async () => {
      const socket = connect({ host: hostname, port: 7070, signal: AbortSignal.timeout(2000) });
      await once(socket, 'connect');
      socket.destroy();
    });
    return this.settled();
  }

  settled() {
    return settled(this, DEADLINE_MS);
  }

  kubectl(...words: string[]) {
    return kubectl('-n', this.namespace, ...words);
  }

  async command(...words: string[]) {
    return { stdout: await kubectl('piecestore', ...words, this.name, '-n', this.namespace) };
  }

  pods() {
    return list('Pod', this.namespace, this.selector);
  }

  /** Each pod's: the writer's and the verifier's. */
  async images() {
    return (await this.pods()).map(({ spec }) => spec.containers.map(({ image }) => image));
  }

  async podIds() {
    return (await this.pods()).map(({ metadata }) => metadata.uid);
  }

  async address(ordinal: number) {
    return (await get('Pod', this.namespace, `${this.name}-${ordinal}`)).status.podIP;
  }

  async url(ordinal: number) {
    return `http://${await this.address(ordinal)}:7070`;
  }

  async serviceUrl() {
    return `http://${(await get('Service', this.namespace, this.name)).spec.clusterIP}:7070`;
  }

  /** Through the Service, unless a node's URL is given. */
  async request(method: string, path: string, body?: string, url?: string) {
    const headers = { authorization: `Bearer ${this.token}` };
    const response = await fetch((url ?? (await this.serviceUrl())) + path, { method, headers, body });
    return { status: response.status, text: await response.text() };
  }

  /** Stores each name as its own content. */
  async store(names: string[], url?: string) {
    const answers = await this.#requestEach('PUT', names, url);
    expect(answers.filter(({ status }) => ![200, 201].includes(status))).toEqual([]);
  }

  /** The answers for those of the names that do not read back as `store` left them. */
  async unreadable(names: string[], url?: string) {
    return (await this.#requestEach('GET', names, url)).filter(({ name, text }) => text !== name);
  }

  async #requestEach(method: string, names: string[], url?: string) {
    const base = url ?? (await this.serviceUrl());
    const ask = async (name) => {
      const body = method === 'PUT' ? name : undefined;
      return { name, ...(await this.request(method, `/v1/objects/${name}`, body, base)) };
    };
    return Readable.from(names).map(ask, { concurrency: 10 }).toArray();
  }

  /** Waits for `Stalled` with a message that has these words, and returns the condition. */
  async stalledBy(words: string | RegExp) {
    const check = (status) =>
      expect(conditionOf(status, 'Stalled')).toMatchObject({
        status: 'True',
        message: typeof words === 'string' ? expect.stringContaining(words) : expect.stringMatching(words),
      });
    return conditionOf(await statusWhere(this, check, DEADLINE_MS), 'Stalled');
  }

  /** As `kubectl drain` does it. */
  evict(ordinal: number, { dryRun = false } = {}) {
    const name = `${this.name}-${ordinal}`;
    const path = `/api/v1/namespaces/${this.namespace}/pods/${name}/eviction${dryRun ? '?dryRun=All' : ''}`;
    return api.write('POST', path, { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } });
  }

  /** Does the work under a checked load through the Service, which retries nothing, and expects no failure. */
  async underLoad(work: (load: CheckedLoad) => Promise<unknown>, options: Partial<LoadOptions> = {}) {
    const url = await this.serviceUrl();
    const load = new CheckedLoad({ urls: () => [url], token: this.token, ...options });
    onTestFinished(() => load.cancel());
    await load.advance(50);
    await work(load);
    await load.advance(50);
    expect((await load.stop()).failures).toEqual([]);
  }

  whileDown<T>(ordinal: number, work: () => Promise<T>) {
    return whileKilled(this.namespace, `${this.name}-${ordinal}`, work);
  }

  async killNodes() {
    const before = await this.pods();
    const pids = await Promise.all(before.map(({ metadata }) => processesOf(this.namespace, metadata.name)));
    signal(pids.flat(), 'SIGKILL');
    const containersOf = (pods) => pods.flatMap(({ status }) => status.containerStatuses);
    const killed = containersOf(before).map(({ containerID }) => containerID);
    await eventually(async () => {
      const late = containersOf(await this.pods()).filter(
        (one) => !one.ready || killed.includes(one.containerID),
      );
      expect(late).toEqual([]);
    }, DEADLINE_MS);
    await this.settled();
  }

  async leader() {
    return (await get('Lease', this.namespace, 'piecestore-operator')).spec.holderIdentity.split('_')[0];
  }

  /** Keeps the leader down until a second replica has taken over. */
  async killOperator() {
    const leader = await this.leader();
    await whileKilled(this.namespace, leader, () =>
      eventually(async () => expect(await this.leader()).not.toBe(leader), DEADLINE_MS),
    );
  }

  async holdVerifier<T>(ordinal: number, work: () => Promise<T>) {
    const pids = await processesOf(this.namespace, `${this.name}-${ordinal}`, 'verifier');
    signal(pids, 'SIGSTOP');
    try {
      return await work();
    } finally {
      signal(pids, 'SIGCONT');
    }
  }

  async diskBytes(ordinal: number) {
    // du fails if a file goes while it counts.
    const count = () => this.kubectl('exec', `${this.name}-${ordinal}`, '--', 'du', '-sb', '/data');
    return parseInt(await eventually(count));
  }

  /** Watches the pods during the work, and returns the most that were down or going down at one time. */
  async mostDownDuring(work: () => Promise<unknown>) {
    const nodes = (await this.pods()).length;
    const isUp = ({ metadata, status }) =>
      !metadata.deletionTimestamp &&
      status.conditions?.some((one) => one.type === 'Ready' && one.status === 'True');
    let most = 0;
    const stop = new AbortController();
    const path = `/api/v1/namespaces/${this.namespace}/pods?labelSelector=${this.selector}`;
    const onChange = (pods) => (most = Math.max(most, nodes - pods.filter(isUp).length));
    const watching = watchCollection({ api, path, log: silentLog, onChange }, stop.signal);
    await work().finally(() => stop.abort());
    await watching;
    return most;
  }
}
