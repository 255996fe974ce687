// Notices a table or a log that has left the catalog's manifest without a receipt. Only the verifier unlinks, so
// such a file is still in the folder. The verifier tells it from other leftovers by having seen it installed.

import { join } from 'node:path';
import { listNames, type Manifest, numbersOf, pathOf, readManifest } from '../../catalog/manifest.js';
import { loadIndex } from '../../catalog/table/table-reader.js';
import { DamageError } from '../../disk/errors.js';
import type { Host } from '../../disk/host.js';
import { RejectedError } from '../../receipts/receipt.js';
import { ReceiptFolder } from '../../receipts/receipt-folder.js';
import type { Inventory } from '../../receipts/verifier-state.js';
import { replacedFiles } from '../check-installed.js';

export class CatalogInventory {
  readonly #host: Host;
  readonly #volume: string;
  /** The manifest's entries, as JSON, that were found to match their tables. */
  #matching = new Set<string>();

  constructor(host: Host, volume: string) {
    this.#host = host;
    this.#volume = volume;
  }

  /** Adds the files that are installed now, and forgets those that were unlinked. */
  async update(known: Inventory | undefined): Promise<Inventory | undefined> {
    const { fs } = this.#host;
    let manifest;
    try {
      manifest = await readManifest(fs, this.#volume);
    } catch (error) {
      if (error instanceof DamageError) return known;
      throw error;
    }
    if (!manifest) return known;
    const names = await listNames(fs, this.#volume);
    const seen = new Set([...(known?.tables ?? []), ...manifest.levels.flat().map(({ number }) => number)]);
    const oldestLog = numbersOf('wal', names).find((number) => number >= (known?.firstLog ?? Infinity));
    return {
      tables: numbersOf('table', names).filter((number) => seen.has(number)),
      firstLog: Math.min(manifest.firstLog, oldestLog ?? Infinity),
    };
  }

  /** Throws RejectedError unless the manifest describes the whole catalog, and gives each table's true key range. */
  async check(known: Inventory | undefined): Promise<void> {
    const manifest = await readManifest(this.#host.fs, this.#volume);
    if (!manifest) throw new RejectedError('the catalog has no manifest');
    await this.#checkKeyRanges(manifest);
    const lost = known && (await this.#findLost(manifest, known));
    if (lost === undefined) return;
    throw new RejectedError(
      `${lost} has left the catalog's manifest without a receipt, so rows may be missing. ` +
        'Rebuild the manifest with fsck, or remove the file to give its rows up',
    );
  }

  async #findLost(manifest: Manifest, known: Inventory): Promise<string | undefined> {
    const { fs } = this.#host;
    const listed = new Set([...manifest.levels.flat().map(({ number }) => number), ...manifest.drafts]);
    const kept = new Set(manifest.kept.map(({ path }) => path));
    const names = await listNames(fs, this.#volume);
    const seen = new Set(known.tables);
    const unlisted = [
      ...numbersOf('table', names)
        .filter((number) => seen.has(number) && number < manifest.nextTable && !listed.has(number))
        .map((number) => pathOf('table', number)),
      ...numbersOf('wal', names)
        .filter((number) => number >= known.firstLog && number < manifest.firstLog)
        .map((number) => pathOf('wal', number)),
    ].filter((path) => !kept.has(path));
    if (unlisted.length === 0) return undefined;
    const { paths, complete } = await replacedFiles(new ReceiptFolder(fs, this.#volume));
    return complete ? unlisted.find((path) => !paths.has(path)) : undefined;
  }

  /** The check of a catalog step picks tables by the key ranges that the manifest gives. */
  async #checkKeyRanges(manifest: Manifest): Promise<void> {
    const matching = new Set<string>();
    for (const { number, firstKey, lastKey } of manifest.levels.flat()) {
      const [path, entry] = [pathOf('table', number), JSON.stringify([number, firstKey, lastKey])];
      if (!this.#matching.has(entry)) {
        let index;
        try {
          index = await loadIndex(this.#host.fs, join(this.#volume, path));
        } catch (error) {
          // Damage is reported by the check that has to read the table.
          if (error instanceof DamageError) continue;
          throw error;
        }
        if (
          index.firstKey.toString('base64') !== firstKey ||
          index.lastKey().toString('base64') !== lastKey
        ) {
          throw new RejectedError(`the catalog's manifest gives the wrong range of keys for ${path}`);
        }
      }
      matching.add(entry);
    }
    this.#matching = matching;
  }
}
