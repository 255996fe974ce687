// A simulated cluster for tests that tell one story, with faults chosen by hand.

import { DAY_MS } from '../../common/async/clock.js';
import { conditionOf } from '../../common/resource/resource-client.js';
import type { RowAddress } from '../../node/catalog/rows/row.js';
import { RequestError } from '../../node/replication/errors.js';
import { bodyOf, readContent } from './clients.js';
import { SimulatedCluster } from './simulated-cluster.js';
import { World } from './world.js';

export const object = (name: string): RowAddress => ({ space: 'object', name });

export function names(count: number, prefix = 'name') {
  return Array.from({ length: count }, (_, index) => `${prefix}-${index}`);
}

/** Returns a test's body. The story begins once the cluster is ready. */
export function story(spec: object, tell: (story: Story) => Promise<unknown>, seed = 1) {
  return () => {
    const world = new World(seed);
    const defaults = {
      nodes: 3,
      gc: { policy: 'versions = 1' },
      compaction: { suspend: true, maxConcurrent: 9 },
    };
    const cluster = new SimulatedCluster(world, { ...defaults, ...spec });
    return world.time.run(async () => {
      await cluster.settled();
      await tell(new Story(cluster));
    });
  };
}

/** Its functions can be taken out of it. */
class Story {
  readonly world: World;

  constructor(readonly cluster: SimulatedCluster) {
    this.world = cluster.world;
  }

  node = (ordinal: number) => this.cluster.nodes[ordinal]!;

  via = (ordinal = 0) => this.node(ordinal).writer!.coordinator;

  put = (name: string, content: string | Buffer = `content of ${name}`, ordinal = 0) =>
    this.via(ordinal).putObject(name, bodyOf(Buffer.from(content)));

  putAll = (all: string[]) => Promise.all(all.map((name) => this.put(name)));

  /** The content, or the kind of failure. */
  get = (name: string, ordinal = 0) =>
    readContent(this.via(ordinal), object(name)).then(String, (error) => {
      if (error instanceof RequestError) return error.kind;
      throw error;
    });

  /** Those of the names that do not read back as `putAll` wrote them. */
  missing = async (all: string[], ordinal = 0) => {
    const contents = await Promise.all(all.map((name) => this.get(name, ordinal)));
    return all.filter((name, index) => contents[index] !== `content of ${name}`);
  };

  eventually = <T>(check: () => T | Promise<T>) => this.world.time.eventually(check);

  sleep = (delayMs: number) => this.world.time.sleep(delayMs);

  passDays = (days: number) => (this.world.time.epochMs += days * DAY_MS);

  condition = (type: Parameters<typeof conditionOf>[1]) => conditionOf(this.cluster.status, type)!;

  space = async (ordinal: number) => (await this.node(ordinal).writer!.report()).space;

  /** Waits out the reports of processes that have just died, and then for the cluster to settle. */
  recover = async () => {
    await this.sleep(3000);
    await this.cluster.settled();
  };

  /** Flips a bit of the given text, wherever it is in the node's logs. */
  rot = (ordinal: number, text: string) => {
    const logs = [...this.node(ordinal).disk.files()].filter(([path]) => path.includes('/hashstore/'));
    const found = logs.filter(([, bytes]) => bytes.includes(text));
    if (found.length === 0) throw new Error(`demo-${ordinal} does not hold ${text}`);
    for (const [, bytes] of found) bytes[bytes.indexOf(text)]! ^= 1;
  };
}
