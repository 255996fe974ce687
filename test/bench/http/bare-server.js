// `node bare-server.js FOLDER PORT`: the least that a checksummed file server on node:http must do. The files
// are open already, and are read in the thread pool, so that a slow disk would not stop the event loop.

import { fstatSync, openSync, read, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { crc32c } from '@node-rs/crc32';

const [folder, port] = process.argv.slice(2);
const files = new Map(
  readdirSync(folder).map((name) => {
    const descriptor = openSync(join(folder, name));
    return [`/${name}`, { descriptor, size: fstatSync(descriptor).size }];
  }),
);

createServer((request, response) => {
  const { descriptor, size } = files.get(request.url);
  read(descriptor, Buffer.allocUnsafe(size), 0, size, 0, (error, _length, bytes) => {
    if (error) throw error;
    response.writeHead(200, { 'content-length': size, etag: `"${crc32c(bytes)}"` }).end(bytes);
  });
}).listen(Number(port), '127.0.0.1');
