import { expect, test } from 'vitest';
import { z } from 'zod';
import { readDocument, writeDocument } from '../../../node/disk/document.js';
import { DamageError } from '../../../node/disk/errors.js';
import { SimulatedDisk } from '../../support/simulated-file-system.js';

const FORMAT = { kind: 'note', version: 1, schema: z.string() };
const PATH = '/volume/note';

test('a flipped bit is noticed in every byte of a document, its version included', async () => {
  const disk = new SimulatedDisk();
  const fs = disk.mount();
  await fs.makeDirectory('/volume');
  const sizeBytes = await writeDocument(fs, PATH, FORMAT, 'text');
  for (let position = 0; position < sizeBytes; position++) {
    disk.flipBit(PATH, position);
    await expect(readDocument(fs, PATH, FORMAT), `byte ${position}`).rejects.toThrow(DamageError);
    disk.flipBit(PATH, position);
  }
  expect(await readDocument(fs, PATH, FORMAT)).toBe('text');
});
