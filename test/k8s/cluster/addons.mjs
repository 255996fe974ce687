// What a cluster's add-ons usually do: DNS records for Services, and a folder for each volume claim.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';

const state = process.argv[2];
const [token] = readFileSync(`${state}/tokens.csv`, 'utf8').split(',');

async function api(path, body) {
  const response = await fetch(`https://127.0.0.1:6443${path}`, {
    method: body ? 'POST' : 'GET',
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(10_000),
  });
  if (!response.ok && response.status !== 409) throw new Error(await response.text());
  return response.json();
}

async function publishNames() {
  const services = await api('/api/v1/services');
  const slices = await api('/apis/discovery.k8s.io/v1/endpointslices');
  const lines = services.items.flatMap(({ metadata: { name, namespace }, spec }) => {
    const domain = `${name}.${namespace}.svc.cluster.local`;
    if (spec.clusterIP !== 'None') return [`${spec.clusterIP} ${domain}`];
    return slices.items
      .filter(({ metadata }) => metadata.namespace === namespace)
      .filter(({ metadata }) => metadata.labels['kubernetes.io/service-name'] === name)
      .flatMap((slice) => slice.endpoints ?? [])
      .filter((endpoint) => endpoint.conditions.ready)
      .map(
        ({ addresses, hostname }) => `${addresses[0]} ${domain} ${hostname ? `${hostname}.${domain}` : ''}`,
      );
  });
  const hosts = `${lines.join('\n')}\n`;
  if (hosts === readFileSync(`${state}/hosts`, 'utf8')) return;
  writeFileSync(`${state}/hosts`, hosts);
  process.kill(Number(readFileSync(`${state}/dnsmasq.pid`, 'utf8')), 'SIGHUP');
}

async function provisionVolumes() {
  const claims = await api('/api/v1/persistentvolumeclaims');
  for (const { metadata, spec } of claims.items) {
    const provisioner = metadata.annotations?.['volume.kubernetes.io/storage-provisioner'];
    if (spec.volumeName || provisioner !== 'piecestore.test/local') continue;
    const path = `${state}/volumes/${metadata.uid}`;
    mkdirSync(path, { recursive: true });
    const onThisNode = { key: 'kubernetes.io/hostname', operator: 'In', values: ['test'] };
    await api('/api/v1/persistentvolumes', {
      metadata: { name: `pvc-${metadata.uid}` },
      spec: {
        accessModes: spec.accessModes,
        capacity: spec.resources.requests,
        storageClassName: spec.storageClassName,
        claimRef: { namespace: metadata.namespace, name: metadata.name, uid: metadata.uid },
        local: { path },
        nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [onThisNode] }] } },
      },
    });
  }
}

for (;;) {
  await Promise.all([publishNames(), provisionVolumes()]).catch((error) =>
    process.stderr.write(`${error}\n`),
  );
  await sleep(500);
}
