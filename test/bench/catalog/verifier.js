import { setTimeout } from 'node:timers/promises';
import { systemHost } from '../../../dist/node/disk/system-host.js';
import { catalogFilesInUse, checkCatalog } from '../../../dist/node/verifier/catalog/check-receipt.js';
import { ReceiptLoop } from '../../../dist/node/verifier/receipt-loop.js';
import { makeHistoryChecker } from '../../../dist/node/verifier/retention/history-checker.js';
import { serve } from './calls.js';
import { GC_RULES } from './rows.js';

const { volume } = JSON.parse(process.argv[2]);
const loop = await ReceiptLoop.open({
  host: systemHost(),
  volume,
  engines: { catalog: { check: checkCatalog, filesInUse: catalogFilesInUse } },
  historyChecker: async () => makeHistoryChecker(GC_RULES),
});

serve({
  async drain() {
    for (await loop.drain(); loop.stats().backlog > 0; await loop.drain()) await setTimeout(1000);
    if (loop.rejection) throw new Error(loop.rejection.reason);
    const { user, system } = process.cpuUsage();
    return { cpuSeconds: (user + system) / 1e6 };
  },
});
