// Release 0.1.0, installed from its own charts and image, is upgraded under load. The cluster then asks for placement
// by zone, and loses each zone in turn.

import { afterAll, beforeAll, expect, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { eventually } from '../support/eventually.js';
import { statusWhere } from '../support/test-cluster.js';
import { removeInstallation } from './support/global-setup.js';
import { whileCutOff, ZONE_LABEL, zonesOfHosts } from './support/hosts.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { commandsOf, useShell } from './support/manual.js';
import { createNamespace, describeOnFailure } from './support/namespace.js';
import { releaseFolder } from './support/release.js';
import { DEADLINE_MS, IMAGE, list, REPOSITORY } from './support/tools.js';

const SYSTEM = 'piecestore-system';
const RELEASED_IMAGE = `${REPOSITORY}:released`;
/** Placed without regard to zones, a fifth or more of these would lose their quorum with a zone of two nodes. */
const NAMES = Array.from({ length: 100 }, (_, index) => `zones/${index}`);

const cluster = new KubernetesCluster('piecestore-test-upgrade');
const shell = useShell(cluster.namespace, cluster.name);
const shellOfRelease = useShell(cluster.namespace, cluster.name, await releaseFolder());

describeOnFailure(SYSTEM, cluster.namespace);
beforeAll(() => Promise.all([SYSTEM, cluster.namespace].map(createNamespace)));
afterAll(removeInstallation);

it('release 0.1.0 runs from its own charts, and stores files', async () => {
  await shellOfRelease(commandsOf('Install the operator with Helm'), { TAG: 'released' });
  await shellOfRelease(commandsOf('Start a cluster with Helm'));
  await cluster.ready();
  expect(await cluster.images()).toEqual(Array(3).fill([RELEASED_IMAGE, RELEASED_IMAGE]));
  await cluster.store(NAMES);
});

it('its operator, charts and nodes are upgraded one pod at a time with no failed request, and the level rises', () =>
  cluster.underLoad(async () => {
    const [{ status: before }, token] = [await cluster.get(), cluster.token];
    const mostDown = await cluster.mostDownDuring(async () => {
      await shell(commandsOf('Upgrade'));
      await statusWhere(cluster, ({ featureLevel }) => featureLevel === 2, DEADLINE_MS);
      await cluster.ready();
    });
    expect(mostDown).toBe(1);
    expect(await cluster.images()).toEqual(Array(3).fill([IMAGE, IMAGE]));
    expect(cluster.token).toBe(token);
    const after = await cluster.settled();
    expect([after.clusterId, after.layout]).toEqual([before.clusterId, before.layout]);
    expect(await cluster.unreadable(NAMES)).toEqual([]);
    expect(await list('Secret', cluster.namespace, 'piecestore.dev/cluster=demo')).toHaveLength(3);
  }));

it('it grows to five nodes and places its copies by zone, with no failed request', () =>
  cluster.underLoad(async () => {
    await cluster.patchSpec({ nodes: 5, placement: { topologyKey: ZONE_LABEL } });
    const { nodes, layout } = await cluster.settled();
    const zones = await zonesOfHosts();
    expect(layout.current).toMatchObject({ nodes: 5, replicationFactor: 3 });
    expect(nodes.map(({ zone }) => zone)).toEqual(
      (await cluster.pods()).map(({ spec }) => zones[spec.nodeName]),
    );
    expect(new Set(nodes.map(({ zone }) => zone)).size).toBe(3);
  }));

it('whichever zone of three is lost, every name is read and written, and the cluster stays Available', async () => {
  const zones = await zonesOfHosts();
  let reported = 0;
  for (const zone of new Set(Object.values(zones))) {
    const hosts = Object.keys(zones).filter((host) => zones[host] === zone);
    const isLost = ({ spec }) => hosts.includes(spec.nodeName);
    const survivor = await cluster.url((await cluster.pods()).findIndex((pod) => !isLost(pod)));
    const redis = await list('Pod', cluster.namespace, 'app.kubernetes.io/component=redis');
    const keepsItsStatus = ![...redis, ...(await list('Pod', SYSTEM))].some(isLost);

    await whileCutOff(hosts, async () => {
      expect(await cluster.unreadable(NAMES, survivor)).toEqual([]);
      await cluster.store(NAMES, survivor);
      if (!keepsItsStatus) return;
      const status = await statusWhere(cluster, (now) => conditionOf(now, 'Ready').status === 'False');
      expect(conditionOf(status, 'Available').status).toBe('True');
      reported++;
    });
    // The status may be from before the cut, so the nodes are asked too.
    for (const ordinal of [0, 1, 2, 3, 4]) {
      const url = await cluster.url(ordinal);
      await eventually(async () => expect(await cluster.unreadable(NAMES.slice(0, 20), url)).toEqual([]));
    }
    await cluster.settled();
  }
  expect(reported).toBeGreaterThan(0);
});
