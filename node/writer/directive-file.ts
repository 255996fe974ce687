import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type WriterDirective, writerDirectiveSchema } from '../../common/bus/messages.js';
import { featureLevelOf, MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { readDocument, writeDocument } from '../disk/document.js';
import type { FileSystem } from '../disk/file-system.js';

/** Its version is the feature level, and it is read first. So an older release refuses the volume untouched. */
const FORMAT = {
  kind: 'writer-directive',
  version: MAX_FEATURE_LEVEL,
  schema: writerDirectiveSchema.omit({ job: true, folderRestore: true, preview: true }),
};

/** Work that the operator hands out is never saved, so it is never resumed from a saved directive. */
export type SavedDirective = Omit<WriterDirective, 'job' | 'folderRestore' | 'preview'>;

/** The last directive, with which a writer serves after a restart while the operator is away. */
export class DirectiveFile {
  readonly #fs: FileSystem;
  readonly #path: string;
  #saved: SavedDirective | undefined;

  static async open(fs: FileSystem, volume: string): Promise<DirectiveFile> {
    const path = join(volume, 'directive');
    return new DirectiveFile(fs, path, await readDocument(fs, path, FORMAT));
  }

  private constructor(fs: FileSystem, path: string, saved: SavedDirective | undefined) {
    this.#fs = fs;
    this.#path = path;
    this.#saved = saved;
  }

  get saved(): SavedDirective | undefined {
    return this.#saved;
  }

  /** Durable on return. The operator resends directives, so an unchanged one is not written again. */
  async save(directive: SavedDirective): Promise<void> {
    if (isDeepStrictEqual(directive, this.#saved)) return;
    await writeDocument(this.#fs, this.#path, { ...FORMAT, version: featureLevelOf(directive) }, directive);
    this.#saved = directive;
  }
}
