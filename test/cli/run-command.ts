import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { buffer, text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MAIN = `${ROOT}dist/cli/main.js`;

export interface RunOptions {
  cwd?: string;
  env?: Record<string, string>;
  input?: string | Buffer;
}

/** The developer's own cluster, token and npm settings must not reach a test. */
function cleanEnvironment(additions: Record<string, string> = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(PIECESTORE_|npm_(lifecycle|package|config_local_prefix))/.test(name),
  );
  return { ...Object.fromEntries(inherited), TERM: 'xterm', ...additions };
}

export function start(program: string, words: string[], { cwd, env, input }: RunOptions = {}) {
  const child = spawn(program, words, { cwd, env: cleanEnvironment(env) });
  child.stdin.on('error', () => undefined);
  if (input !== undefined) child.stdin.end(input);
  return child;
}

export async function run(program: string, words: string[], options: RunOptions = {}) {
  const child = start(program, words, { input: '', ...options });
  const [bytes, stderr, [code]] = await Promise.all([
    buffer(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { code: code as number | null, stdout: bytes.toString(), stderr, bytes };
}

/** Runs the built command. */
export function piecestore(words: string[], options?: RunOptions) {
  return run(process.execPath, [MAIN, ...words], options);
}

/** Starts the built command on a real terminal of 80 columns, by way of script(1), and collects the screen. */
export function startOnTerminal(words: string[], options?: RunOptions) {
  const quoted = [process.execPath, MAIN, ...words].map((word) => `'${word.replaceAll("'", `'\\''`)}'`);
  const line = `stty cols 80 rows 24; exec ${quoted.join(' ')}`;
  const parameters =
    process.platform === 'darwin' ? ['-q', '/dev/null', 'sh', '-c', line] : ['-qec', line, '/dev/null'];
  const child = start('script', parameters, options);
  const terminal = {
    screen: '',
    type: (keys: string) => child.stdin.write(keys),
    exit: once(child, 'close').then(([code]) => code as number),
  };
  child.stdout.on('data', (chunk) => (terminal.screen += chunk));
  return terminal;
}

/** Starts a command line that runs `piecestore up`, and waits until it says where it serves. */
export async function startUp(program: string, words: string[], options?: RunOptions) {
  const child = start(program, words, options);
  const closed = once(child, 'close');
  let output = '';
  const urls = await new Promise<string[]>((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        const serving = /is serving on (.*)\n/.exec((output += chunk));
        if (serving) resolve(serving[1]!.split(' '));
      });
    }
    closed.then(() => reject(new Error(`it ended before it served:\n${output}`)), reject);
  });
  return { urls, child, stop: () => (child.kill(), closed) };
}
