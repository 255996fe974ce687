// Data commands go by PIECESTORE_URL, and cluster commands by a data folder. Somebody who deletes through the one and
// restores through the other must not be left to believe that the two are the same cluster when they are not.

import { realpathSync } from 'node:fs';
import { connect } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import { InputError } from '../../common/input-error.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { DEFAULT_DATA, urlsOf } from '../commands/shared-options.js';
import { note } from '../terminal/output.js';

const CONNECT_TIMEOUT_MS = 1000;

export interface LocalClusterFlags {
  name?: string;
  data?: string;
  /** PIECESTORE_URL, unless a flag chose the cluster. */
  environmentUrl?: string;
}

/** Says which cluster on this machine is about to change. Throws InputError if PIECESTORE_URL is of another. */
export async function announceChange(resource: StoreCluster, flags: LocalClusterFlags): Promise<void> {
  if (flags.name !== undefined) return;
  const conflict = await conflictOf(resource, flags);
  if (conflict) {
    throw new InputError(
      `${conflict}. Nothing was changed. Choose one: give --data ${flags.data ?? DEFAULT_DATA} for this one, or the other's --data or its name on Kubernetes`,
    );
  }
  note(`Using ${describe(resource, flags)}.`);
}

/** For a command that only reads. */
export async function warnOfOtherCluster(resource: StoreCluster, flags: LocalClusterFlags): Promise<void> {
  const conflict = flags.name === undefined && (await conflictOf(resource, flags));
  if (conflict) note(`Warning: ${conflict}, which is the one shown here.`);
}

function describe({ metadata }: StoreCluster, { data = DEFAULT_DATA }: LocalClusterFlags): string {
  return `the cluster ${metadata.name} in ${realpathSync(data)}`;
}

async function conflictOf(resource: StoreCluster, flags: LocalClusterFlags): Promise<string | undefined> {
  const parse = (texts: string[]): URL[] =>
    texts.filter((text) => URL.canParse(text)).map((text) => new URL(text));
  const given = parse(urlsOf(flags.environmentUrl ?? ''));
  const own = parse(resource.status?.nodes.flatMap(({ url }) => url ?? []) ?? []);
  const isOwn = (url: URL): boolean =>
    own.some((node) => node.port === url.port && (node.hostname === url.hostname || isThisMachine(url)));
  if (given.some(isOwn)) return undefined;
  for (const url of given) {
    // A port of this machine on which nothing listens is no cluster. It may be one that this cluster will have.
    if (isThisMachine(url) && !(await isListening(url))) continue;
    return `PIECESTORE_URL is ${url.origin}, which is not a node of ${describe(resource, flags)}`;
  }
  return undefined;
}

function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

function isThisMachine(url: URL): boolean {
  const addresses = Object.values(networkInterfaces()).flatMap((some = []) =>
    some.map(({ address }) => address),
  );
  return ['localhost', '0.0.0.0', '::', hostname().toLowerCase(), ...addresses].includes(hostOf(url));
}

function isListening(url: URL): Promise<boolean> {
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  return new Promise((resolve) => {
    const socket = connect({ host: hostOf(url), port, timeout: CONNECT_TIMEOUT_MS });
    const answer = (listening: boolean) => (): void => {
      socket.destroy();
      resolve(listening);
    };
    socket.on('connect', answer(true)).on('timeout', answer(true)).on('error', answer(false));
  });
}
