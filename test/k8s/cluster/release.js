// Prints the folder that holds the source of the last release.

import { releaseFolder } from '../support/release.js';

console.log(await releaseFolder());
