import { createServer } from 'node:net';

export const MAX_PORT = 65_535;

/** Why the port cannot be listened on now, if it cannot. */
export function probePort(host: string, port: number): Promise<NodeJS.ErrnoException | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).on('error', resolve);
    server.listen({ host, port }, () => server.close(() => resolve(undefined)));
  });
}

/** The port of a URL that a node had before, if that is still free. Else 0, for any. */
export async function formerPort(host: string, url: string | undefined): Promise<number> {
  const port = url && URL.canParse(url) ? Number(new URL(url).port) : 0;
  return port > 0 && !(await probePort(host, port)) ? port : 0;
}
