// The commands that work on pieces, objects and links, through a node's HTTP API.

import type { Command } from 'commander';
import { InvalidArgumentError, Option } from 'commander';
import {
  duration,
  outputOption,
  PAST_TIME,
  pastMs,
  timestamp,
  wholeNumber,
  withConnection,
  withExamples,
} from './shared-options.js';

const transfer = (): Promise<typeof import('../actions/transfer.js')> => import('../actions/transfer.js');
const listing = (): Promise<typeof import('../actions/listing.js')> => import('../actions/listing.js');
const deleteAndRevert = (): Promise<typeof import('../actions/delete-and-revert.js')> =>
  import('../actions/delete-and-revert.js');

const inspect = (): Promise<typeof import('../actions/inspect.js')> => import('../actions/inspect.js');

const OBJECT_HELP = 'the name is an object, even if it looks like a key';

function pieceKey(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text)) return text.toLowerCase();
  throw new InvalidArgumentError('A key is 64 hex digits.');
}

function ifMatchOption(...conflicts: string[]): Option {
  return new Option('--if-match <sha256>', "only if the object's content has this SHA-256; else exit with 3")
    .argParser((text) => {
      if (/^[0-9a-f]{64}$/i.test(text)) return text;
      throw new InvalidArgumentError('A SHA-256 is 64 hex digits, as `ls -o json` shows it.');
    })
    .conflicts(['recursive', ...conflicts]);
}

function asOfOption(verb: string, ...conflicts: string[]): Option {
  const parse = pastMs('and only the past can be read');
  return new Option('--as-of <time>', `${verb} what was there then: ${PAST_TIME}`)
    .argParser((text) => new Date(parse(text)))
    .conflicts(conflicts);
}

function parallelOption(): Option {
  return new Option('--parallel <n>', 'files at a time, with -r').argParser(wholeNumber(1, 128)).default(16);
}

function withTreeOptions(command: Command): Command {
  return command
    .option(
      '--exclude <pattern>',
      'with -r, leave out what matches, as in .gitignore; may be repeated',
      (pattern: string, earlier: string[] = []) => [...earlier, pattern],
    )
    .option('--dry-run', 'with -r, show what would be done, and change nothing');
}

export function defineDataCommands(program: Command): void {
  defineTransfers(program);
  defineCopy(program, 'cp', 'copy', 'Copy an object to another name, with its headers, metadata and expiry.');
  defineCopy(
    program,
    'mv',
    'move',
    'Copy an object to another name, then delete it unless it changed meanwhile. Its older versions and its links stay with the old name.',
  );
  defineListings(program);
  defineDeletes(program);
  defineShare(program);
}

function defineTransfers(program: Command): void {
  const put = program
    .command('put')
    .summary('store a file or a folder')
    .description(
      'Store a file. Without a name it becomes a piece, and its key is printed. With a name it becomes a new ' +
        'version of that object, and the version is printed.',
    )
    .argument('<file>', 'a file, - for standard input, or with -r a folder')
    .argument('[name]', "an object's name; one that ends in / takes the file's own; with -r, a prefix")
    .option('-r, --recursive', 'store the files of a folder, skipping unchanged ones and symbolic links')
    .addOption(
      new Option('--key <key>', "the piece's key (default: its SHA-256)")
        .argParser(pieceKey)
        .conflicts('recursive'),
    )
    .option('--ttl <duration>', 'expire after this long, such as 90m or 30d', duration)
    .addOption(
      new Option('--expires <time>', "expire at this time, such as '2030-01-31 09:00'")
        .argParser(timestamp)
        .conflicts('ttl'),
    )
    .option('--content-type <type>', 'the type to serve it with (default: by its extension)')
    .addOption(
      new Option('--if-absent', 'only if there is no such object; else exit with 3').conflicts('recursive'),
    )
    .addOption(ifMatchOption('ifAbsent'))
    .addOption(parallelOption())
    .addOption(outputOption())
    .action(async (file: string, name?: string) => (await transfer()).put(file, name, put.opts()));
  withExamples(
    withConnection(withTreeOptions(put).option('--delete', 'with -r, delete the objects that have no file')),
    'put photo.jpg',
    'put photo.jpg photos/cat.jpg',
    'put -r site www/',
    "put -r site www/ --delete --exclude '*.log' --dry-run",
    'tar -c site | $0 put - backups/site.tar --ttl 30d',
  );

  const get = program
    .command('get')
    .summary('fetch a piece, an object or a folder')
    .description('Fetch a piece or an object and check its SHA-256. A file appears whole or not at all.')
    .argument('<name>', "a piece's key or an object's name; with -r, a prefix")
    .argument('[file]', 'a file or a folder (default: standard output)')
    .option('-r, --recursive', 'fetch every object under the prefix, skipping unchanged files')
    .addOption(new Option('--version <version>', 'an older version of the object').conflicts('recursive'))
    .addOption(asOfOption('fetch', 'version'))
    .option('--object', OBJECT_HELP)
    .addOption(parallelOption())
    .addOption(outputOption())
    .action(async (name: string, file?: string) => (await transfer()).get(name, file, get.opts()));
  withExamples(
    withConnection(withTreeOptions(get)),
    'get photos/cat.jpg cat.jpg',
    'get -r www/ copy',
    'get -r www/ yesterday --as-of 1d',
    '$0 get backups/site.tar | tar -t',
  );
}

function defineCopy(program: Command, name: 'cp' | 'mv', verb: string, description: string): void {
  const command = program
    .command(name)
    .summary(`${verb} an object or a folder`)
    .description(description)
    .argument('<from>', "an object's name; with -r, a prefix")
    .argument('<to>', "the new name; one that ends in / takes the object's own; with -r, a prefix")
    .option('-r, --recursive', `${verb} every object under the prefix`)
    .addOption(parallelOption())
    .action(async (from: string, to: string) =>
      (await import('../actions/copy.js')).copy(name, from, to, command.opts()),
    );
  withExamples(withConnection(command), `${name} photos/cat.jpg pets/`, `${name} -r www/ www-old/`);
}

function defineListings(program: Command): void {
  const ls = program
    .command('ls')
    .summary('list objects or pieces')
    .description('List the objects in a folder, or those whose names begin with a prefix.')
    .argument('[prefix]', 'a folder, or the beginning of names')
    .option('-r, --recursive', 'list what is in the folders too')
    .option('--pieces', 'list pieces instead')
    .addOption(new Option('--deleted', 'list what can still come back, and until when').conflicts('pieces'))
    .addOption(asOfOption('list', 'pieces', 'deleted'))
    .addOption(outputOption())
    .action(async (prefix?: string) => (await listing()).list(prefix ?? '', ls.opts()));
  withExamples(
    withConnection(ls),
    'ls',
    'ls -r www/',
    'ls -r www/ --deleted',
    'ls www/ --as-of 2h',
    'ls --pieces -o json',
  );

  const stat = program
    .command('stat')
    .summary('describe a piece or an object')
    .description('Show the size, SHA-256, type, times and metadata of a piece or an object.')
    .argument('<name>', "a piece's key or an object's name")
    .option('--version <version>', 'an older version of the object')
    .option('--object', OBJECT_HELP)
    .addOption(outputOption())
    .action(async (name: string) => (await inspect()).stat(name, stat.opts()));
  withExamples(withConnection(stat), 'stat photos/cat.jpg');

  const du = program
    .command('du')
    .summary('add up the sizes in a folder')
    .description(
      'Add up the current objects in a folder, and in each folder in it. For the space on disk, see `status`.',
    )
    .argument('[prefix]', 'a folder (default: everything)')
    .addOption(outputOption())
    .action(async (prefix?: string) => (await inspect()).diskUsage(prefix ?? '', du.opts()));
  withExamples(withConnection(du), 'du', 'du photos/ -o json');

  const versions = program
    .command('versions')
    .summary("list an object's versions")
    .description("List an object's versions and deletes, newest first.")
    .argument('<name>', "the object's name")
    .option('--trash', 'include versions in trash')
    .addOption(outputOption())
    .action(async (name: string) => (await listing()).versions(name, versions.opts()));
  withExamples(withConnection(versions), 'versions photos/cat.jpg --trash');
}

function defineDeletes(program: Command): void {
  const revert = program
    .command('revert')
    .summary('bring back an older version')
    .description('Write a new version with the content of an older one, also one in trash, and print it.')
    .argument('<name>', "the object's name")
    .argument('<version>', 'as `versions` shows it')
    .addOption(outputOption())
    .action(async (name: string, version: string) =>
      (await deleteAndRevert()).revert(name, version, revert.opts()),
    );
  withExamples(withConnection(revert), 'revert photos/cat.jpg 0662f1c3a9b2c47d1e0a5b93');

  const rm = program
    .command('rm')
    .summary('delete pieces or objects')
    .description(
      'Delete pieces or objects. Until GC empties the trash, `undelete` or `restore` brings them back.',
    )
    .argument('<name...>', "pieces' keys or objects' names; with -r, prefixes")
    .option('-r, --recursive', 'delete every object under the prefix')
    .option('-f, --force', 'an unknown name is no error')
    .addOption(ifMatchOption('force'))
    .option('--object', OBJECT_HELP)
    .action(async (names: string[]) => (await deleteAndRevert()).remove(names, rm.opts()));
  withExamples(withConnection(rm), 'rm photos/cat.jpg', 'rm -r www/');

  const undelete = program
    .command('undelete')
    .summary('bring back deleted pieces or objects')
    .description('Bring back deleted pieces or objects. For everything that was deleted, see `restore`.')
    .argument('<name...>', "pieces' keys or objects' names; with -r, prefixes")
    .option('-r, --recursive', 'bring back every object under the prefix that `ls --deleted` shows')
    .option('--object', OBJECT_HELP)
    .action(async (names: string[]) => (await deleteAndRevert()).undelete(names, undelete.opts()));
  withExamples(withConnection(undelete), 'undelete photos/cat.jpg', 'undelete -r www/');
}

function defineShare(program: Command): void {
  const share = program
    .command('share')
    .summary('make a short link')
    .description(
      'Print a link that needs no token. A file or standard input is stored first, as a piece that expires ' +
        'with the link. A link to an object leads to one version.',
    )
    .argument(
      '[what]',
      "a URL, a file, a piece's key or an object's name, tried in this order (default: standard input)",
    )
    .option('--ttl <duration>', 'expire after this long (default: never)', duration)
    .option('--length <n>', "the id's length (default: 16); a short one can be guessed", wholeNumber(6, 32))
    .option('--version <version>', 'the version of the object (default: the current one)')
    .option('--object', 'the name is an object, even if it looks like a file or a key')
    .addOption(
      new Option('--revoke', 'end the given link for good').conflicts(['ttl', 'length', 'version', 'object']),
    )
    .addOption(
      new Option('--list', 'list the links that are neither revoked nor expired').conflicts([
        'ttl',
        'length',
        'version',
        'object',
        'revoke',
      ]),
    )
    .addOption(outputOption())
    .action(async (what?: string) => (await import('../actions/share.js')).share(what, share.opts()));
  withExamples(
    withConnection(share),
    'share photo.jpg --ttl 1h',
    'echo hello | $0 share --ttl 10m',
    'share photos/cat.jpg',
    'share https://example.com/a/long/address',
    'share --list',
    'share --revoke "$LINK"',
  );
}
