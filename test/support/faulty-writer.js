// Loaded by NODE_OPTIONS. It gives the built writer the bug that the file `fault` in the cluster's folder names.

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const path = join(dirname(process.env.TEST_CONTROLS), 'fault');
const has = (fault) => existsSync(path) && readFileSync(path, 'utf8') === fault;
const built = (module) => import(new URL(`../../dist/node/${module}.js`, import.meta.url).href);

function wrap({ prototype }, method, around) {
  const original = prototype[method];
  prototype[method] = function (argument) {
    return around.call(this, original.bind(this), argument);
  };
}

if (process.argv[2] === 'node') {
  const { Catalog } = await built('catalog/catalog');
  const { TableWriter } = await built('catalog/table/table-writer');
  const { HashstoreEngine } = await built('hashstore/engine');
  const { ReceiptFolder } = await built('receipts/receipt-folder');
  let inventing = false;

  wrap(Catalog, 'collect', (collect, options) => {
    const compactionFilter = (history, slice) => {
      inventing = has('invents a row');
      return has('drops a row') ? [] : options.compactionFilter(history, slice);
    };
    return collect({ ...options, compactionFilter }).finally(() => (inventing = false));
  });

  wrap(TableWriter, 'add', async (add, { bytes, start, split, end }) => {
    await add({ bytes, start, split, end });
    if (!inventing) return;
    inventing = false;
    // The same row again, as the next older version.
    const twin = Buffer.from(bytes.subarray(start, end));
    twin.writeUInt32BE(twin.readUInt32BE(split - start - 4) + 1, split - start - 4);
    await add({ bytes: twin, start: 0, split: split - start, end: twin.length });
  });

  wrap(HashstoreEngine, 'compact', (compact, options) => {
    const mark = async () => ({ ...(await options.mark()), classify: () => 'unreferenced' });
    return compact(has('drops a blob') ? { ...options, mark } : options);
  });

  wrap(ReceiptFolder, 'write', function (write, receipt) {
    for (const output of receipt.kind === 'hashstore-gc' && has('damages bytes') ? receipt.outputs : []) {
      const file = join(this.directory, '..', output);
      const bytes = readFileSync(file);
      const at = bytes.indexOf('precious');
      if (at >= 0) writeFileSync(file, bytes.fill('q', at, at + 1));
    }
    return write(receipt);
  });
}
