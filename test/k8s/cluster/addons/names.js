// Keeps dnsmasq's hosts file in step with the Services.

import { readFileSync, writeFileSync } from 'node:fs';

/** Real cluster DNS caches its answers, so a replaced pod's name leads to its old address for a while. */
const LAG_MS = 5000;

let published = '';

export function publishNames({ services, slices }, state) {
  const lines = services.flatMap(({ metadata: { name, namespace }, spec }) => {
    const domain = `${name}.${namespace}.svc.cluster.local`;
    if (spec.clusterIP !== 'None') return [`${spec.clusterIP} ${domain}\n`];
    return slices
      .filter(({ metadata }) => metadata.namespace === namespace)
      .filter(({ metadata }) => metadata.labels['kubernetes.io/service-name'] === name)
      .flatMap((slice) => slice.endpoints ?? [])
      .filter(({ conditions, hostname }) => conditions.ready && hostname)
      .map(({ addresses, hostname }) => `${addresses[0]} ${hostname}.${domain}\n`);
  });
  const hosts = lines.sort().join('');
  if (hosts === published) return;
  published = hosts;
  setTimeout(() => {
    writeFileSync(`${state}/hosts`, hosts);
    process.kill(Number(readFileSync(`${state}/dnsmasq.pid`, 'utf8')), 'SIGHUP');
  }, LAG_MS);
}
