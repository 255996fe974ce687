import { expect, test } from 'vitest';
import { atEveryOperation, FAULTS, WORK } from './faults.js';

// test/slow/catalog pairs every kind of work with every fault.
const cases = [
  ['a power cut that tears writes', 'creation'],
  ['a power cut that tears writes', 'commit'],
  ['a power cut that tears writes', 'flush'],
  ['a power cut that tears writes', 'level merge'],
  ['a power cut that tears writes', 'GC pass'],
  ['a power cut that tears writes', 'recovery'],
  ['a killed writer', 'commit'],
  ['EIO', 'commit'],
  ['ENOSPC', 'flush'],
] as const;

test.each(cases)('%s at any file operation of %s loses nothing', async (fault, work) => {
  expect([...(await atEveryOperation(WORK[work], FAULTS[fault]))]).toEqual(
    expect.arrayContaining(['create', 'write', 'sync', 'syncDirectory']),
  );
});
