import { BigValueColorMode } from '@grafana/grafana-foundation-sdk/common';
import { dashboard } from './frame.js';
import { graph, stat, timeline } from './panels.js';
import { max, min, node, sum } from './queries.js';
import {
  diskHealthTimeline,
  fullnessStat,
  requestStats,
  spaceGraph,
  trafficGraphs,
} from './shared-panels.js';

const { metric, rate, perStep, select, quantile } = node;
const byStore = (name: string) => max(metric(`hashstore_${name}`), 'store');
const total = (name: string) => sum(metric(`hashstore_${name}`));
const byLevel = (name: string) => ({ 'level {{level}}': max(metric(`catalog_${name}`), 'level') });

const top = [
  stat({
    title: 'Processes',
    description: 'Whether Prometheus can reach both the writer and the verifier.',
    expr: min(select('up')),
    words: { 0: ['Down', 'red'], 1: ['Up', 'green'] },
  }).colorMode(BigValueColorMode.Background),
  stat({
    title: 'Partitions',
    description: 'Partitions that the node owns and has yet to copy. It does not count for reads of those.',
    unit: 'suffix: to copy',
    expr: max(metric('unsynced_partitions')),
    levels: ['orange'],
    words: { 0: ['In sync', 'green'] },
  }),
  stat({
    title: 'Unrepairable',
    description: 'Blobs and files that are damaged or lost, and that no other owner could replace.',
    expr: max(metric('unrepairable_items')),
    levels: ['red'],
    words: { 0: ['None', 'green'] },
  }),
  ...requestStats(node),
  fullnessStat(node, 'Disk'),
];

const space = [
  spaceGraph(node, 8),
  graph({
    title: 'Free space',
    description: "What is left on the volume's file system.",
    unit: 'bytes',
    series: { free: max(metric('free_bytes')) },
  }),
  graph({
    title: 'Repair and scrub',
    description: 'Blobs copied from other owners, and blobs read to check that they have not rotted.',
    unit: 'binBps',
    series: { repaired: sum(rate('repaired_bytes_total')), scrubbed: sum(rate('scrubbed_bytes_total')) },
  }),
  diskHealthTimeline(node, 12),
  timeline({
    title: 'Background work',
    description: "Whether the latest step of each of the writer's workers failed. Its log says why.",
    width: 12,
    words: { 0: ['Working', 'green'], 1: ['Failing', 'red'] },
    series: { '{{worker}}': max(metric('worker_failing'), 'worker') },
  }),
];

const hashstore = [
  graph({
    title: 'Table load',
    description:
      'Writes go to the active store. The two swap at the first line, and writers wait at the second.',
    unit: 'percentunit',
    lines: [0.75, 'orange', 0.95, 'red'],
    series: { 'store {{store}}': byStore('load_ratio') },
  }),
  graph({
    title: 'Records',
    description: 'Blobs in the hash tables, and those of them that are in trash.',
    unit: 'short',
    series: { all: total('records'), 'in trash': total('trash_records') },
  }),
  graph({
    title: 'Logs',
    description: 'Blobs that expire on the same day share logs, which go without being copied.',
    unit: 'bytes',
    series: {
      all: total('log_bytes'),
      expiring: total('expiring_log_bytes'),
      'with a record': total('record_bytes'),
    },
  }),
  timeline({
    title: 'Stores',
    description: 'Which store takes writes, and which is compacting.',
    words: {
      0: ['Passive', '#8e8e8e'],
      1: ['Active', 'green'],
      2: ['Compacting', 'blue'],
      3: ['Active, compacting', 'purple'],
    },
    series: { 'store {{store}}': `${byStore('active')} + 2 * ${byStore('compacting')}` },
  }),
  graph({
    title: 'Compaction: records to go',
    description: 'In the compaction that is running, for a GC job or because a table filled up.',
    unit: 'short',
    series: {
      'store {{store}}': `${byStore('compaction_records')} - ${byStore('compaction_processed_records')}`,
    },
  }),
  graph({
    title: 'Compaction: time',
    description: 'How long the running compaction has taken, and its estimate of the rest.',
    unit: 's',
    stacked: true,
    series: { elapsed: total('compaction_elapsed_seconds'), left: total('compaction_remaining_seconds') },
  }),
];

const catalog = [
  graph({
    title: 'Size by level',
    description: 'Rows go from the memtable to level 0, and merges move them down.',
    unit: 'bytes',
    stacked: true,
    series: { memtable: max(metric('catalog_memtable_bytes')), ...byLevel('bytes') },
  }),
  graph({
    title: 'Tables by level',
    description: 'A read may have to look in every table of level 0, and in one of each other level.',
    series: byLevel('tables'),
  }).decimals(0),
  graph({
    title: 'Block cache',
    description: 'A miss reads from the disk, or from the page cache.',
    unit: 'ops',
    stacked: true,
    series: { '{{result}}': sum(rate('catalog_cache_lookups_total'), 'result') },
  }),
  graph({
    title: 'Write amplification',
    description:
      'The gap between the lines is the cost of the write-ahead log, flushes, merges and GC passes.',
    unit: 'binBps',
    width: 12,
    series: {
      'rows put': sum(rate('catalog_put_bytes_total')),
      'written to disk': sum(rate('catalog_written_bytes_total')),
    },
  }),
  graph({
    title: 'Write stalls',
    description: 'Times that writes waited for the catalog to flush or merge, or found a hash table full.',
    width: 12,
    bars: true,
    series: {
      catalog: sum(perStep('catalog_stalls_total')),
      hashstore: sum(perStep('hashstore_table_full_total')),
    },
  }),
];

const processes = [
  graph({
    title: 'CPU',
    description: 'In cores. One thread serves all requests, so a writer near 1 is close to its limit.',
    unit: 'suffix: cores',
    series: {
      '{{container}}': sum(`rate(${select('process_cpu_seconds_total')}[$__rate_interval])`, 'container'),
    },
  }),
  graph({
    title: 'Memory',
    description: 'Resident memory, without the page cache.',
    unit: 'bytes',
    series: { '{{container}}': max(select('process_resident_memory_bytes'), 'container') },
  }),
  graph({
    title: 'Event-loop delay, p99',
    description: 'Every request waits this out. It grows when the process is short of CPU.',
    unit: 's',
    series: { '{{container}}': quantile(0.99, 'event_loop_delay_seconds', 'container') },
  }),
];

export const oneNode = dashboard({
  uid: 'node',
  title: 'Node',
  description: 'Is this node well, and if not, which of its parts is the cause?',
  from: 'now-6h',
  perNode: true,
  top,
  rows: {
    Traffic: trafficGraphs(node),
    Space: space,
    Hashstore: hashstore,
    Catalog: catalog,
    Processes: processes,
  },
});
