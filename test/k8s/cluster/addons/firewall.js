// Enforces NetworkPolicies, which the bridge plugin does not: ingress and egress, by label selectors, address blocks
// without exceptions, and numbered or named ports. Every host gets the same rules. As on many clusters, the hosts
// themselves reach every pod, and so do the tests, which run beside the control plane.

import { execFileSync } from 'node:child_process';

const HOST_NETWORK = '10.200.0.0/24';
const ANYWHERE = '0.0.0.0/0';

let enforced = '';

const OPERATORS = {
  In: (value, values) => values.includes(value),
  NotIn: (value, values) => !values.includes(value),
  Exists: (value) => value !== undefined,
  DoesNotExist: (value) => value === undefined,
};

const matches = ({ matchLabels = {}, matchExpressions = [] }, { metadata: { labels = {} } }) =>
  Object.entries(matchLabels).every(([key, value]) => labels[key] === value) &&
  matchExpressions.every(({ key, operator, values }) => OPERATORS[operator](labels[key], values));

/** The iptables match for each of a rule's ports. A name is looked up in the pod that is called. */
function portMatches(ports, called) {
  if (!ports?.length) return [''];
  const named = called?.spec.containers.flatMap((container) => container.ports ?? []) ?? [];
  return ports.flatMap(({ protocol, port, endPort }) => {
    const onProtocol = `-p ${protocol.toLowerCase()}`;
    if (port === undefined) return [onProtocol];
    const number = typeof port === 'number' ? port : named.find(({ name }) => name === port)?.containerPort;
    return number ? [`${onProtocol} --dport ${number}:${endPort ?? number}`] : [];
  });
}

function rulesOf(direction, { namespaces, pods, policies }) {
  const running = pods.filter(
    ({ status }) => status.podIP && !['Failed', 'Succeeded'].includes(status.phase),
  );
  const select = ({ ipBlock, namespaceSelector, podSelector = {} }, home) => {
    if (ipBlock) return [{ address: ipBlock.cidr }];
    const places = namespaceSelector
      ? namespaces.filter((one) => matches(namespaceSelector, one)).map(({ metadata }) => metadata.name)
      : [home];
    return running
      .filter((pod) => places.includes(pod.metadata.namespace) && matches(podSelector, pod))
      .map((pod) => ({ pod, address: pod.status.podIP }));
  };

  const inward = direction === 'Ingress';
  const [allowed, isolated] = [[], []];
  for (const { metadata, spec } of policies.filter((one) => one.spec.policyTypes.includes(direction))) {
    for (const own of select(spec, metadata.namespace)) {
      isolated.push(`${inward ? '-d' : '-s'} ${own.address} -j DROP`);
      for (const { from, to, ports } of (inward ? spec.ingress : spec.egress) ?? []) {
        const peers = (from ?? to)?.flatMap((peer) => select(peer, metadata.namespace));
        for (const peer of peers ?? [{ address: ANYWHERE }]) {
          const [caller, called] = inward ? [peer, own] : [own, peer];
          for (const onPort of portMatches(ports, called.pod))
            allowed.push(`-s ${caller.address} -d ${called.address} ${onPort} -j RETURN`);
        }
      }
    }
  }
  const always = ['-m conntrack --ctstate ESTABLISHED,RELATED -j RETURN', `-s ${HOST_NETWORK} -j RETURN`];
  const chain = `POD-${direction.toUpperCase()}`;
  return [`:${chain} - [0:0]`, ...[...always, ...allowed, ...isolated].map((rule) => `-A ${chain} ${rule}`)];
}

export function enforcePolicies(objects, hosts) {
  const rules = ['Egress', 'Ingress'].flatMap((direction) => rulesOf(direction, objects));
  const input = ['*filter', ...rules, 'COMMIT', ''].join('\n');
  if (input === enforced) return;
  for (const host of hosts)
    execFileSync('nsenter', [`--net=/run/netns/${host}`, 'iptables-restore', '--noflush', '--wait'], {
      input,
    });
  enforced = input;
}
