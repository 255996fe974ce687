// A node's verifier: the receipt loop with both engines' checks. It takes the retention from its last directive, which
// it keeps on the volume, so it goes on working while the operator is down.

import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Mutex } from '../../common/async/mutex.js';
import {
  supersedes,
  type VerifierDirective,
  verifierDirectiveSchema,
  type VerifierReport,
} from '../../common/bus/messages.js';
import { featureLevelOf, MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { messageOf } from '../../common/logger.js';
import { parseRules } from '../../common/policy/rules.js';
import { readDocument, writeDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';
import { RECEIPT_VERSION } from '../receipts/receipt-folder.js';
import { catalogFilesInUse, checkCatalog } from './catalog/check-receipt.js';
import { CatalogInventory } from './catalog/inventory.js';
import { checkHashstore, hashstoreFilesInUse } from './hashstore/check-receipt.js';
import { ReceiptLoop } from './receipt-loop.js';
import { RetentionCheckers } from './retention/retention-checkers.js';
import type { VerifierStats } from './stats.js';

/** Its version is the feature level, so that an older verifier refuses a volume whose rows it would misread. */
export const VERIFIER_DIRECTIVE_FORMAT = {
  kind: 'verifier-directive',
  version: MAX_FEATURE_LEVEL,
  schema: verifierDirectiveSchema,
};

export interface VerifierOptions {
  host: Host;
  volume: string;
  /** Its name, such as demo-0. */
  node: string;
}

export class Verifier {
  /** Called when there is something new to report. */
  onChange: (() => void) | undefined;
  readonly #options: VerifierOptions;
  readonly #checkers: RetentionCheckers;
  readonly #loop: ReceiptLoop;
  readonly #applyingDirective = new Mutex();
  /** Why the latest directive was not obeyed. */
  #directiveError: string | undefined;
  #closed = false;

  /** Throws if another verifier has the volume, or if it is another node's. */
  static async open(options: VerifierOptions): Promise<Verifier> {
    const { host, volume } = options;
    // Read once before the loop starts, so that a wrong volume is not touched, and again under the lock.
    await readDirective(options);
    const checkers = new RetentionCheckers(host, volume);
    const loop = await ReceiptLoop.open({
      host,
      volume,
      engines: {
        catalog: { check: checkCatalog, filesInUse: catalogFilesInUse },
        hashstore: { check: checkHashstore, filesInUse: hashstoreFilesInUse },
      },
      inventory: new CatalogInventory(host, volume),
      historyChecker: (basis, step) => checkers.history(basis, step),
      blobRetention: (basis, step) => checkers.blobs(basis, step),
    });
    try {
      checkers.directive = await readDirective(options);
    } catch (error) {
      await loop.close();
      throw error;
    }
    loop.wake();
    return new Verifier(options, checkers, loop);
  }

  private constructor(options: VerifierOptions, checkers: RetentionCheckers, loop: ReceiptLoop) {
    this.#options = options;
    this.#checkers = checkers;
    this.#loop = loop;
    loop.onChange = () => this.onChange?.();
  }

  /** Never throws: a directive that cannot be obeyed changes nothing, and is reported as the problem. */
  applyDirective(directive: VerifierDirective): Promise<void> {
    return this.#applyingDirective.run(async () => {
      if (this.#closed) return;
      const before = { directive: this.#checkers.directive, error: this.#directiveError };
      try {
        await this.#adopt(directive);
        this.#directiveError = undefined;
      } catch (error) {
        this.#directiveError = `the verifier cannot obey its directive: ${messageOf(error)}`;
        if (this.#directiveError !== before.error) {
          this.#options.host.log.error({ err: error }, 'refused a directive');
        }
      }
      if (this.#checkers.directive !== before.directive || this.#directiveError !== before.error) {
        this.onChange?.();
      }
    });
  }

  report(): Pick<
    VerifierReport,
    'directive' | 'maxFeatureLevel' | 'receiptVersions' | 'backlog' | 'rejection' | 'problem'
  > {
    return {
      directive: this.#checkers.directive,
      maxFeatureLevel: MAX_FEATURE_LEVEL,
      receiptVersions: [RECEIPT_VERSION],
      backlog: this.#loop.stats().backlog,
      rejection: this.#loop.rejection,
      problem: this.#directiveError ?? this.#loop.problem,
    };
  }

  stats(): VerifierStats {
    return this.#loop.stats();
  }

  /** Does now all that can be done with the receipts filed so far. */
  drain(): Promise<void> {
    return this.#loop.drain();
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#applyingDirective.run(async () => {
      await this.#loop.close();
      this.#checkers.forget();
    });
  }

  async #adopt(directive: VerifierDirective): Promise<void> {
    const { host, volume, node } = this.#options;
    const last = this.#checkers.directive;
    if (directive.node !== node) throw new Error(`it is for ${directive.node}, and this is ${node}`);
    if (last && last.clusterId !== directive.clusterId) {
      throw new Error(`${volume} belongs to cluster ${last.clusterId}, not to ${directive.clusterId}`);
    }
    if (!supersedes(directive, last) || isDeepStrictEqual(directive, last)) return;
    parseRules(directive.retention.policy);
    const version = Math.max(featureLevelOf(directive), featureLevelOf(last));
    if (version > MAX_FEATURE_LEVEL) {
      throw new Error(`it is too old for feature level ${version}, and must be upgraded`);
    }
    if (version > featureLevelOf(directive)) return this.#adopt({ ...directive, featureLevel: version });
    // Save it before using it. Once the verifier reports a retention, the operator may let the writer delete by it.
    await writeDocument(
      host.fs,
      join(volume, 'verifier', 'directive'),
      { ...VERIFIER_DIRECTIVE_FORMAT, version },
      directive,
    );
    this.#checkers.directive = directive;
    this.#loop.wake();
  }
}

async function readDirective({
  host,
  volume,
  node,
}: VerifierOptions): Promise<VerifierDirective | undefined> {
  let directive;
  try {
    directive = await readDocument(host.fs, join(volume, 'verifier', 'directive'), VERIFIER_DIRECTIVE_FORMAT);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    host.log.warn({ err: error }, 'GC jobs wait until the operator sends a directive');
  }
  if (directive && directive.node !== node) {
    throw new Error(`${volume} is the volume of ${directive.node}, not of ${node}`);
  }
  return directive;
}
