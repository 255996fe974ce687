// Loaded by NODE_OPTIONS. It tunes the built writer to take parts of any size, since 10,000 of S3's least are 49 GiB.

if (process.argv[2] === 'node') {
  const { Writer } = await import(new URL('../../dist/node/writer/writer.js', import.meta.url).href);
  const open = Writer.open.bind(Writer);
  Writer.open = (options) => open({ ...options, tuning: { ...options.tuning, minPartBytes: 1 } });
}
