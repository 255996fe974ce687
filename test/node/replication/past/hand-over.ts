// Gives a simulated writer a restore of a folder in the operator's place, so that a test chooses the node and the moment.

import { expect } from 'vitest';
import type { FolderRestore } from '../../../../common/bus/messages.js';
import { SimulatedNode } from '../../../simulation/simulated-node.js';

let lastId = 0;

export function handOver(node: SimulatedNode, request: Partial<FolderRestore>) {
  let folderRestore = { id: ++lastId, prefix: 'a/', atMs: node.nowMs(), ...request };
  const deliver = SimulatedNode.prototype.deliver.bind(node);
  node.deliver = (directive) =>
    deliver(directive.role === 'writer' ? { ...directive, folderRestore } : directive);
  const peers = Object.fromEntries([0, 1, 2, 3, 4].map((ordinal) => [`demo-${ordinal}`, `demo-${ordinal}`]));
  const send = () => node.deliver({ ...node.report!.directive!, peers });
  node.onReport = () => {
    const { id, progress } = node.report?.folderRestore ?? {};
    if (id !== folderRestore.id || progress?.fenceMicros === undefined || folderRestore.from) return;
    folderRestore = { ...folderRestore, from: progress };
    send();
  };
  send();
  const until = (expected: object) =>
    node.world.time.eventually(() => {
      expect(node.report?.folderRestore).toMatchObject({ id: folderRestore.id, ...expected });
      return node.report!.folderRestore!;
    });
  return {
    until,
    begun: () => until({ progress: { fenceMicros: expect.any(Number) } }),
    done: async () => (await until({ done: true })).progress,
    withdraw() {
      node.deliver = deliver;
      send();
    },
  };
}
