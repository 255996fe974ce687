// Other people's S3 clients, aimed at one node of a test's cluster. Each gets a static key, an empty home and nothing
// else of this machine's environment, so none looks for credentials, updates or any host but that node.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import type { Credentials } from '../../node/api/s3/s3-node.js';
import { type CondaSource, findRecentProgram } from '../../support/conda.js';
import type { LocalCluster } from '../../support/local-cluster.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';

/** conda-forge builds httpfs itself, so it lacks the signature of DuckDB's makers. Nothing is downloaded. */
const DUCKDB_WORDS = [
  '-unsigned',
  '-bail',
  '-batch',
  '-cmd',
  'SET autoinstall_known_extensions = false; LOAD httpfs',
];

const SOURCES = {
  // From 2.23 on, it sends checksums unasked.
  aws: { packages: ['awscli=2.36.47'], oldest: '2.23', versionWords: ['--version'] },
  // From 1.68 on, it uses the second Go SDK.
  rclone: { packages: ['rclone=1.73.3'], oldest: '1.68', versionWords: ['version'] },
  restic: { packages: ['restic=0.18.1'], oldest: '0.17', versionWords: ['version'] },
  duckdb: {
    packages: ['duckdb-cli=1.5.1', 'duckdb-extension-httpfs=1.5.1'],
    oldest: '1.3',
    versionWords: [...DUCKDB_WORDS, '-c', 'SELECT version()'],
  },
  // 1.10 brought use_lockfile.
  tofu: { packages: ['opentofu=1.11.5'], oldest: '1.10', versionWords: ['version'] },
} satisfies Record<string, CondaSource>;

interface Endpoint {
  url: string;
  key: Credentials;
  /** With TLS. */
  caFile?: string;
}

export function endpointOf(cluster: LocalCluster, ordinal: number, key: Credentials): Endpoint {
  return { url: cluster.s3Url(ordinal), key, caFile: cluster.caFile };
}

/** The result runs the program in `home`, and gives what it printed. If the program fails, it throws with the same. */
async function program(
  name: keyof typeof SOURCES,
  { key }: Endpoint,
  own: NodeJS.ProcessEnv,
  first: string[] = [],
) {
  const home = temporaryDirectory();
  const common = {
    PATH: process.env.PATH,
    HOME: home,
    LANG: 'C.UTF-8',
    AWS_ACCESS_KEY_ID: key.accessKeyId,
    AWS_SECRET_ACCESS_KEY: key.secretAccessKey,
    AWS_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    CHECKPOINT_DISABLE: '1',
  };
  const path = await findRecentProgram(name, SOURCES[name], common);
  return async (...words: string[]) => {
    const child = spawn(path, [...first, ...words], {
      cwd: home,
      env: { ...common, ...own },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    const [stdout, stderr, [code]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      once(child, 'close'),
    ]);
    if (code !== 0) throw new Error(`${name} ${words.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
    return { stdout, stderr };
  };
}

// Where a client can be told not to retry, it is, since a retry would hide a wrong answer.

export function aws(endpoint: Endpoint) {
  const own = {
    AWS_ENDPOINT_URL: endpoint.url,
    AWS_CA_BUNDLE: endpoint.caFile,
    AWS_MAX_ATTEMPTS: '1',
    AWS_PAGER: '',
  };
  return program('aws', endpoint, own);
}

/** Its remote is `store:`. */
export function rclone(endpoint: Endpoint) {
  return program('rclone', endpoint, {
    RCLONE_CONFIG: '/dev/null',
    RCLONE_CONFIG_STORE_TYPE: 's3',
    RCLONE_CONFIG_STORE_PROVIDER: 'Other',
    RCLONE_CONFIG_STORE_ENDPOINT: endpoint.url,
    RCLONE_CONFIG_STORE_ACCESS_KEY_ID: endpoint.key.accessKeyId,
    RCLONE_CONFIG_STORE_SECRET_ACCESS_KEY: endpoint.key.secretAccessKey,
    RCLONE_CA_CERT: endpoint.caFile,
    RCLONE_RETRIES: '1',
    RCLONE_LOW_LEVEL_RETRIES: '1',
  });
}

export function restic(endpoint: Endpoint, bucket: string) {
  const own = {
    RESTIC_REPOSITORY: `s3:${endpoint.url}/${bucket}`,
    RESTIC_PASSWORD: 'only for tests',
    RESTIC_CACERT: endpoint.caFile,
  };
  // With its cache, restic would not notice that the store has lost an index or a snapshot.
  return program('restic', endpoint, own, ['--no-cache']);
}

/** The result runs SQL, and gives the rows of its one query. */
export async function duckdb(endpoint: Endpoint) {
  const { url, key, caFile } = endpoint;
  const settings = [
    `SET s3_endpoint = '${new URL(url).host}'`,
    `SET s3_url_style = 'path'`,
    `SET s3_use_ssl = ${caFile !== undefined}`,
    `SET s3_access_key_id = '${key.accessKeyId}'`,
    `SET s3_secret_access_key = '${key.secretAccessKey}'`,
    'SET http_retries = 0',
    ...(caFile ? [`SET ca_cert_file = '${caFile}'`, 'SET enable_server_cert_verification = true'] : []),
  ];
  const run = await program('duckdb', endpoint, {}, [...DUCKDB_WORDS, '-cmd', settings.join(';'), '-json']);
  return async (sql: string) => JSON.parse((await run('-c', sql)).stdout || '[]') as object[];
}

/** In a folder whose configuration has `backend "s3" {}`. `init` must be the first call. */
export function tofu(endpoint: Endpoint, bucket: string, folder: string) {
  const backend = [
    `bucket=${bucket}`,
    'key=state/main.tfstate',
    'use_lockfile=true',
    'use_path_style=true',
    // These would call AWS's other services.
    'skip_credentials_validation=true',
    'skip_requesting_account_id=true',
    'skip_metadata_api_check=true',
  ];
  const own = {
    AWS_ENDPOINT_URL: endpoint.url,
    AWS_ENDPOINT_URL_S3: endpoint.url,
    AWS_CA_BUNDLE: endpoint.caFile,
    TF_CLI_ARGS: '-no-color',
    TF_CLI_ARGS_init: backend.map((setting) => `-backend-config=${setting}`).join(' '),
    TF_INPUT: '0',
  };
  return program('tofu', endpoint, own, [`-chdir=${folder}`]);
}
