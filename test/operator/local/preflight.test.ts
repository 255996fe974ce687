import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { checkPorts } from '../../../operator/local/preflight.js';
import { reservePorts } from '../../support/ports.js';

const host = '127.0.0.1';

it('--s3-port needs one free port for each node, apart from those of --port', async () => {
  const { first: port, release } = await reservePorts();
  const other = createServer();
  onTestFinished(async () => void (await Promise.all([release(), once(other.close(), 'close')])));
  await once(other.listen(port + 12, host), 'listening');
  const check = (s3Port: number) => checkPorts({ host, port, s3Port }, 3);

  await expect(check(port + 3)).resolves.toBeUndefined();
  await expect(check(port + 2)).rejects.toThrow('overlap');
  await expect(check(port - 2)).rejects.toThrow('overlap');
  await expect(check(65_534)).rejects.toThrow('--s3-port 65534 leaves no room for 3 nodes');
  await expect(check(port + 10)).rejects.toThrow(new RegExp(`:${port + 12} is in use.* another --s3-port`));
});
