// Finds the Kubernetes cluster as kubectl does. The client library's own merging lets the last file win, and refuses
// a name that two files share, so it would act on another cluster than the user's kubectl.

import { existsSync, readFileSync } from 'node:fs';
import { delimiter } from 'node:path';
import { KubeConfig } from '@kubernetes/client-node';
import { InputError } from '../../../common/input-error.js';
import { messageOf } from '../../../common/logger.js';

export interface KubeconfigChoice {
  /** Used alone, in place of the files of KUBECONFIG. */
  kubeconfig?: string;
  context?: string;
}

export function loadKubeconfig(
  { kubeconfig, context }: KubeconfigChoice,
  listed = process.env.KUBECONFIG,
): KubeConfig {
  const config = new KubeConfig();
  if (kubeconfig !== undefined || listed) {
    const paths =
      kubeconfig === undefined ? (listed ?? '').split(delimiter).filter(existsSync) : [kubeconfig];
    const files = paths.flatMap(readKubeconfig);
    // The library looks a name up from the front of each list, so the first file that has it wins.
    config.loadFromOptions({
      clusters: files.flatMap(({ clusters }) => clusters),
      users: files.flatMap(({ users }) => users),
      contexts: files.flatMap(({ contexts }) => contexts),
      currentContext: files.map(({ currentContext }) => currentContext).find(Boolean) ?? '',
    });
  } else config.loadFromDefault();

  if (context === undefined) return config;
  if (!config.getContextObject(context)) {
    throw new InputError(`there is no context ${context}: \`kubectl config get-contexts\` lists them`);
  }
  config.setCurrentContext(context);
  return config;
}

/** An empty file counts for nothing. */
function readKubeconfig(path: string): KubeConfig[] {
  try {
    if (readFileSync(path, 'utf8').trim() === '') return [];
    const config = new KubeConfig();
    config.loadFromFile(path);
    return [config];
  } catch (error) {
    // A YAML error goes on to quote the file, which holds credentials.
    throw new InputError(`cannot read the kubeconfig ${path}: ${messageOf(error).split('\n')[0]}`);
  }
}
