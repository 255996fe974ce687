import assert from 'node:assert';
import { Catalog } from '../../../dist/node/catalog/catalog.js';
import { systemHost } from '../../../dist/node/disk/system-host.js';
import { makeCompactionFilter } from '../../../dist/node/gc/compaction-filter.js';
import { openLedger } from '../../../dist/node/receipts/ledger.js';
import { serve } from './calls.js';
import { addressOf, BUSY, GC_RULES, rowAt, tombstoneAt } from './rows.js';

const PAGE_ROWS = 1000;
const ROWS_PER_PUT = 250;

const { volume, rows, versions } = JSON.parse(process.argv[2]);
const names = rows - versions;
const host = systemHost();
const options = { host, volume, ledger: await openLedger(host, volume) };
let catalog = await Catalog.open(options);

const below = (bound) => Math.floor(Math.random() * bound);
const anObject = () => addressOf(2 * below(names / 2) + 1);

/** Per item: microseconds by the clock and of CPU, all threads counted. */
async function measure(items, work) {
  const [startMs, startCpu] = [performance.now(), process.cpuUsage()];
  for (const item of items) await work(item);
  const { user, system } = process.cpuUsage(startCpu);
  return { wall: ((performance.now() - startMs) * 1000) / items.length, cpu: (user + system) / items.length };
}

const times = (count, make) => Array.from({ length: count }, make);
const lookUp = async (address) => assert.equal((await catalog.newest(address, 0)).name, address.name);

async function listPage(from, reverse) {
  let count = 0;
  for await (const _ of catalog.heads({ space: 'object', from, reverse, accept: () => true })) {
    if (++count === PAGE_ROWS) return;
  }
  assert.fail('the page is short');
}

/** Far enough from both ends for a full page. */
function aPageStart() {
  const { name } = anObject();
  return name > 'photos/20' && name < 'photos/e0' ? name : aPageStart();
}

async function collect() {
  const before = catalog.stats().bytesWritten;
  const { signal } = new AbortController();
  const { wall } = await measure([0], async () => {
    await catalog.prepareGc(signal);
    let from;
    do
      ({ next: from } = await catalog.collect({
        from,
        compactionFilter: makeCompactionFilter(GC_RULES),
        basis: {},
        signal,
      }));
    while (from);
  });
  return { seconds: wall / 1e6, writtenBytes: catalog.stats().bytesWritten - before };
}

serve({
  /** The busy name's versions are spread over the first nine tenths, so that all are in tables by the end. */
  async load() {
    const { wall, cpu } = await measure([0], async () => {
      for (let number = 0, written = 0; number < names;) {
        const batch = [];
        while (batch.length < ROWS_PER_PUT && number < names) {
          batch.push(
            rowAt(
              written < Math.min(1, number / (0.9 * names)) * versions
                ? (written++, BUSY)
                : addressOf(number++),
            ),
          );
        }
        await catalog.put(batch);
      }
      await catalog.merge();
    });
    return { seconds: wall / 1e6, cpuSeconds: cpu / 1e6, sizeBytes: catalog.sizeBytes(), ...catalog.stats() };
  },

  lookup: () =>
    measure(
      times(2000, () => addressOf(below(names))),
      lookUp,
    ),
  absent: () =>
    measure(
      times(10_000, () => addressOf(names + below(1e9))),
      async (address) => assert(!(await catalog.newest(address, 0))),
    ),
  page: () => measure(times(50, aPageStart), (from) => listPage(from, false)),
  reversePage: () => measure(times(50, aPageStart), (from) => listPage(from, true)),
  busy: () => measure(Array(10_000).fill(BUSY), lookUp),
  quiet: () =>
    measure(
      times(100, anObject).flatMap((address) => Array(100).fill(address)),
      lookUp,
    ),
  busyPage: () => measure(Array(50).fill('photos/80/b'), (from) => listPage(from, false)),

  async blockless() {
    const lookups = 100_000;
    let count = 0;
    for (let number = names; number < names + lookups; number++) {
      const blocks = ({ cacheHits, blocksRead }) => cacheHits + blocksRead;
      const before = blocks(catalog.stats());
      assert(!(await catalog.newest(addressOf(number), 0)));
      if (blocks(catalog.stats()) === before) count++;
    }
    return (100 * count) / lookups;
  },

  async reopen() {
    await catalog.close();
    return (await measure([0], async () => (catalog = await Catalog.open(options)))).wall / 1000;
  },

  /** A pass after one name in a hundred is deleted, and then one with nothing to do. */
  async collect() {
    for (let first = 0; first < names; first += 101 * ROWS_PER_PUT) {
      const numbers = times(ROWS_PER_PUT, (_, index) => first + 101 * index).filter(
        (number) => number < names,
      );
      await catalog.put(numbers.map((number) => tombstoneAt(addressOf(number))));
    }
    const passes = [await collect(), await collect()];
    assert.equal(
      catalog.stats().levels.reduce((sum, { rows }) => sum + rows, 0),
      names + 1 - Math.ceil(names / 101),
    );
    return passes;
  },

  /** Durable puts of one row each, so many at a time, for half a second. */
  async put(concurrency) {
    const stopAtMs = performance.now() + 500;
    let count = 0;
    const { wall, cpu } = await measure([0], () =>
      Promise.all(
        times(concurrency, async () => {
          for (; performance.now() < stopAtMs; count++) await catalog.put([rowAt(addressOf(below(1e9)))]);
        }),
      ),
    );
    return { wall: wall / count, cpu: cpu / count };
  },
});
