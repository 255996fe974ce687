import { describe, expect, test } from 'vitest';
import { atEveryOperation, FAULTS, WORK } from '../../node/catalog/faults.js';

describe.each(Object.entries(FAULTS))('%s', (_, fault) => {
  test.each(Object.entries(WORK))('at any file operation of %s loses nothing', async (_, work) => {
    expect([...(await atEveryOperation(work, fault, 1))]).toEqual(
      expect.arrayContaining(['create', 'write', 'sync', 'syncDirectory']),
    );
  });
});
