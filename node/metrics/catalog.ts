import type { MetricDefinition, Sample } from '../../common/metrics.js';
import type { CatalogStats } from '../catalog/catalog.js';

const byLevel = (
  figure: 'tables' | 'bytes' | 'rows',
): Pick<MetricDefinition<CatalogStats>, 'labels' | 'read'> => ({
  labels: ['level'],
  read: ({ levels }) => levels.map((level, number): Sample => [level[figure], { level: String(number) }]),
});

export const CATALOG: MetricDefinition<CatalogStats>[] = [
  { name: 'piecestore_catalog_tables', help: 'Sorted tables in a level, from 0.', ...byLevel('tables') },
  { name: 'piecestore_catalog_bytes', help: 'Size of the tables in a level.', ...byLevel('bytes') },
  { name: 'piecestore_catalog_rows', help: 'Rows in a level, flagged or not.', ...byLevel('rows') },
  {
    name: 'piecestore_catalog_memtable_bytes',
    help: 'Rows that are not yet in a table.',
    read: (stats) => stats.memtableBytes,
  },
  {
    name: 'piecestore_catalog_cache_bytes',
    help: 'Memory that the block cache holds.',
    read: (stats) => stats.cacheBytes,
  },
  {
    name: 'piecestore_catalog_cache_lookups_total',
    help: 'Lookups in the block cache: hit or miss.',
    labels: ['result'],
    read: ({ cacheHits, cacheMisses }) => [
      [cacheHits, { result: 'hit' }],
      [cacheMisses, { result: 'miss' }],
    ],
  },
  {
    name: 'piecestore_catalog_put_bytes_total',
    help: 'Encoded size of the rows that were put.',
    read: (stats) => stats.bytesPut,
  },
  {
    name: 'piecestore_catalog_written_bytes_total',
    help: 'Bytes written to logs and tables.',
    read: (stats) => stats.bytesWritten,
  },
  {
    name: 'piecestore_catalog_stalls_total',
    help: 'Times that writes had to wait for a flush or a merge.',
    read: (stats) => stats.stalls,
  },
];
