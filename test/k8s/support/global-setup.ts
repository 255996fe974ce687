// Puts the command on the PATH, and removes what an earlier run left in the cluster and then what this one did.

import { mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { kubectl, TEST_LABELS } from './tools.js';

export async function removeInstallation() {
  const [label] = Object.keys(TEST_LABELS);
  await kubectl(
    'delete',
    'namespaces,storageclasses,flowschemas,validatingadmissionpolicies,validatingadmissionpolicybindings',
    '-l',
    label,
  );
  await kubectl('delete', 'namespace', 'piecestore-system', '--ignore-not-found');
  await kubectl(
    'delete',
    'clusterroles,clusterrolebindings,crds',
    '-l',
    'app.kubernetes.io/part-of=piecestore',
  );
}

export default async function setUp() {
  await removeInstallation();
  const folder = mkdtempSync(join(tmpdir(), 'piecestore-bin-'));
  const { bin } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const [name, path] of Object.entries(bin)) symlinkSync(resolve(path), join(folder, name));
  process.env.PATH = `${folder}:${process.env.PATH}`;
  return async () => {
    rmSync(folder, { recursive: true });
    await removeInstallation();
  };
}
