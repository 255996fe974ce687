// Enforces the ingress rules of NetworkPolicies between pods, by matchLabels and numbered TCP ports.
// The bridge plugin does not. As on any cluster, the node itself reaches every pod.

import { execFileSync } from 'node:child_process';

let enforced = '';

const matches = ({ matchLabels = {} }, { metadata }) =>
  Object.entries(matchLabels).every(([key, value]) => metadata.labels?.[key] === value);

export function enforcePolicies({ namespaces, pods, policies }) {
  const running = pods.filter(
    ({ status }) => status.podIP && !['Failed', 'Succeeded'].includes(status.phase),
  );
  const select = ({ namespaceSelector, podSelector = {} }, home) => {
    const places = namespaceSelector
      ? namespaces.filter((one) => matches(namespaceSelector, one)).map(({ metadata }) => metadata.name)
      : [home];
    return running
      .filter((pod) => places.includes(pod.metadata.namespace) && matches(podSelector, pod))
      .map(({ status }) => status.podIP);
  };

  const [allowed, isolated] = [[], []];
  for (const { metadata, spec } of policies) {
    for (const target of select(spec, metadata.namespace)) {
      isolated.push(`-d ${target} -j DROP`);
      for (const { from, ports } of spec.ingress ?? []) {
        const sources = from?.flatMap((peer) => select(peer, metadata.namespace)) ?? ['0.0.0.0/0'];
        const onPorts = `-p tcp -m multiport --dports ${ports.map(({ port }) => port)}`;
        allowed.push(...sources.map((source) => `-s ${source} -d ${target} ${onPorts} -j RETURN`));
      }
    }
  }
  const rules = ['-m conntrack --ctstate ESTABLISHED,RELATED -j RETURN', ...allowed, ...isolated];
  const input = `*filter\n:POLICIES - [0:0]\n${rules.map((rule) => `-A POLICIES ${rule}\n`).join('')}COMMIT\n`;
  if (input !== enforced) execFileSync('iptables-restore', ['--noflush', '--wait'], { input });
  enforced = input;
}
