// npm run simulate:reversals -- [WORD]
//
// Shows that the simulation can find faults. Each reversal takes one fix out of a copy of the build, and seeds are
// run until one fails. With a word, only the reversals whose name has it are tried.

import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAX_SEEDS = 20;
const LOCKS_DRILL = 'locks meet lifecycle rules, a fast clock and a policy that keeps nothing';

interface Reversal {
  /** Text that occurs once in the built product, and what takes its place. */
  fixed: string;
  faulty: string;
  /** Every seed runs this drill, which makes the search short. A long run draws it by itself. */
  drill: string;
}

const REVERSALS: Record<string, Reversal> = {
  'a restore hangs on lost bytes': {
    drill: 'a restore meets lost bytes',
    fixed: 'isLost(error) || (this.#options.skipUnreachable && error instanceof RequestError)',
    faulty: 'false',
  },
  'a restore passes over a delete that a fast clock stamped': {
    drill: 'a delete goes through a wrong clock',
    fixed: 'Number(known) < restore.number',
    faulty: 'deletedAtMs(tombstone) <= restore.atMs',
  },
  'one wrong clock dates a delete': {
    drill: 'a delete goes through a wrong clock',
    fixed: 'const writtenAtMicros = Math.floor(await clusterClock.nowMs()) * 1000;\n        const tombstone',
    faulty: 'const writtenAtMicros = Math.floor(this.#nowMs()) * 1000; const tombstone',
  },
  'since reaches only what is in trash or recent': {
    drill: 'a restore reaches back beyond the trash',
    fixed: 'deletedAtMs(tombstone) > restore.sinceMs',
    faulty:
      'deletedAtMs(tombstone) > restore.sinceMs && undoes({ ...restore, sinceMs: undefined }, tombstone, trashDays)',
  },
  'a node that was away applies only the latest restore': {
    drill: 'two restores pass while a node is away',
    fixed: '(restore.earlier ?? []).filter(',
    faulty: '[].filter(',
  },
  'an old request runs again': {
    drill: 'an old restore request is applied again',
    fixed: 'requestedAtMs <= Date.parse(horizon)',
    faulty: 'false',
  },
  'a dead link serves again once the name is reused': {
    drill: 'what is shared is deleted',
    fixed: 'deleted && (!above || (above.version > shared.head && !isSameContent(above, row)))',
    faulty: 'false',
  },
  'a link dies though its delete was undone': {
    drill: 'what is shared is deleted',
    fixed: 'isShared(current, shared) ? current :',
    faulty: 'isShared(current, shared) ? reader.find(address, version) :',
  },
  'a volume from the past votes': {
    drill: 'a volume returns with what was collected since',
    fixed: '!all.some((other) => isStale(answer, other))',
    faulty: 'true',
  },
  'a volume from the past is told only by its seal': {
    drill: 'a volume returns with what was collected since',
    fixed: '(owner.watermarkMicros ?? Infinity) < (other.confirmedMicros ?? 0)',
    faulty: 'false',
  },
  'a full node holds up GC everywhere': {
    drill: 'a disk stays full',
    fixed: 'mustWait && placement.isReader(',
    faulty: '!isDiskFull(error) && mustWait && placement.isReader(',
  },
  'uploads wait for the slowest disk': {
    drill: 'a disk is slow',
    fixed: 'Math.min(GRACE_MS + workedMs - this.#waitedMs, LONGEST_GRACE_MS)',
    faulty: 'LONGEST_GRACE_MS',
  },
  'nobody is told of a read-only disk': {
    drill: 'a disk is read-only',
    fixed: "['EROFS', 'EACCES', 'EPERM']",
    faulty: '[]',
  },
  'a damaged bookmark ends the scrub': {
    drill: 'the scrub loses its place',
    fixed: "!unreadable && !hasCode(error, 'EIO')",
    faulty: 'true',
  },
  'repair scans ever more while an owner is away': {
    drill: 'an owner stays away',
    fixed: 'Math.max(watermark, copiedMicros)',
    faulty: 'watermark',
  },
  'GC cuts a download short': {
    drill: 'a download outlasts its version',
    fixed: 'end - start <= CHUNK_BYTES && spans.length <= 1',
    faulty: 'true',
  },
  'a roll-out compares only the default policies': {
    drill: 'one folder is to keep more, and another less',
    fixed: "['', ...prefixesOf(from, to)]",
    faulty: "['']",
  },
  'a writer never raises its keptSince': {
    drill: 'a folder goes back after days of collection',
    fixed: 'Math.max(this.jobs.keptSinceMs, this.#components.directives.saved?.keptSinceMs ?? 0)',
    faulty: '0',
  },
  'a walk writes over what it has not seen': {
    drill: 'clients write while their folder goes back',
    fixed: 'row && row.version !== visit.history.newest.version',
    faulty: 'false',
  },
  'a walk goes by a fence that the operator has not recorded': {
    drill: 'the writer of a restore is cut off, and returns after its end',
    fixed: 'await this.#offerFence(attempt);',
    faulty: 'await this.#offerFence(attempt); await this.#pass(attempt);',
  },
  'an owner accepts a row against its promise': {
    drill: 'what is shared is deleted',
    fixed: 'followsNewest && promises.allows(row, row.version)',
    faulty: 'versionMicros(row.version) > ownership.partitions.sealMicros',
  },
  'a locked version can be removed': {
    drill: LOCKS_DRILL,
    fixed: 'isLocked(row, nowMs, bypassGovernance)',
    faulty: 'false',
  },
  'a bypass shortens a retention in compliance mode': {
    drill: LOCKS_DRILL,
    fixed: "old.mode === 'GOVERNANCE' && change.bypassGovernance",
    faulty: 'change.bypassGovernance',
  },
  'lifecycle rules remove a locked version': {
    drill: LOCKS_DRILL,
    fixed: '!isLocked(row, nowMs) && rulesFor(',
    faulty: 'rulesFor(',
  },
  'Abort ignores the claim of Complete': {
    drill: 'Complete and Abort race',
    fixed: "stateOf(row) !== 'completing' ||",
    faulty: 'true ||',
  },
  'a removal forgets which version is current': {
    drill: 'a bucket is emptied and deleted, and then restored',
    fixed: '{ current: summaryOf(other) }',
    faulty: '{}',
  },
  'an abandoned upload never ends': {
    drill: 'Complete and Abort race',
    fixed: 'nowMs >= endsAtMs',
    faulty: 'false',
  },
};

const build = fileURLToPath(new URL('../..', import.meta.url));
const FOLDERS = ['common', 'node', 'operator'];

function reverse(copy: string, { fixed, faulty }: Reversal) {
  const places = FOLDERS.flatMap((folder) =>
    readdirSync(join(copy, folder), { recursive: true, encoding: 'utf8' })
      .filter((file) => file.endsWith('.js'))
      .map((file) => join(copy, folder, file))
      .map((path) => ({ path, parts: readFileSync(path, 'utf8').split(fixed) }))
      .filter(({ parts }) => parts.length > 1),
  );
  if (places.length !== 1 || places[0]!.parts.length !== 2)
    throw new Error(`not once in the build: ${fixed}`);
  writeFileSync(places[0]!.path, places[0]!.parts.join(faulty));
}

/** The first seed that fails, and why. */
function search(root: string, drill: string, from: number, seeds: number) {
  const args = ['--bail', '--drill', drill, '--from', `${from}`, '--seeds', `${seeds}`];
  const program = join(root, 'test/simulation/simulate.js');
  const { stdout, stderr } = spawnSync(process.execPath, [...process.execArgv, program, ...args], {
    encoding: 'utf8',
  });
  if (!/^\d+ passed/m.test(stdout)) throw new Error(`the simulation did not run: ${stderr}`);
  const [, seed, failure] = /^seed (\d+): (.*)/m.exec(stdout) ?? [];
  return failure && { seed: Number(seed), failure };
}

for (const [name, reversal] of Object.entries(REVERSALS)) {
  if (!name.includes(process.argv[2] ?? '')) continue;
  const copy = mkdtempSync(join(build, 'reversal-'));
  try {
    for (const folder of [...FOLDERS, 'test'])
      cpSync(join(build, folder), join(copy, folder), { recursive: true });
    reverse(copy, reversal);
    const found = search(copy, reversal.drill, 1, MAX_SEEDS);
    if (!found) throw new Error(`${MAX_SEEDS} seeds pass`);
    const control = search(build, reversal.drill, found.seed, 1);
    if (control) throw new Error(`seed ${found.seed} fails with the fix too: ${control.failure}`);
    console.log(`caught: ${name}\n  seed ${found.seed}: ${found.failure}`);
  } catch (error) {
    console.log(`NOT CAUGHT: ${name}\n  ${(error as Error).message}`);
    process.exitCode = 1;
  } finally {
    rmSync(copy, { recursive: true });
  }
}
