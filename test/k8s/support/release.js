// The last release, for its Dockerfile and its charts. It is JavaScript so that the cluster's scripts can load it too.

import { resolve } from 'node:path';
import { buildRelease } from '../../support/releases-build.js';

export const releaseFolder = async () => resolve(await buildRelease(), '../../..');
