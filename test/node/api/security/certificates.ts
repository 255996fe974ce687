// Throw-away certificates, written as DER by hand so that the tests need neither openssl nor a stored key.

import { generateKeyPairSync, type KeyObject, randomBytes, sign } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

function der(tag: number, ...parts: (Buffer | string)[]) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}

const sequence = (...parts: Buffer[]) => der(0x30, ...parts);
const oid = (hex: string) => der(6, Buffer.from(hex, 'hex'));
const nameOf = (name: string) => sequence(der(0x31, sequence(oid('550403'), der(12, name))));
const ECDSA_SHA256 = sequence(oid('2a8648ce3d040302'));
const newKeys = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });

export class Authority {
  readonly #name = `authority ${randomBytes(4).toString('hex')}`;
  readonly #keys = newKeys();
  readonly ca: string;

  /** With a parent it is an intermediate. */
  constructor(parent?: Authority) {
    this.ca = (parent ?? this).#sign(this.#name, this.#keys.publicKey, '551d13', der(1, Buffer.of(255)));
  }

  /** For DNS names and IPv4 addresses. */
  issue(...names: string[]) {
    const { publicKey, privateKey } = newKeys();
    const alternatives = names.map((name) =>
      /^[\d.]+$/.test(name) ? der(0x87, Buffer.from(name.split('.').map(Number))) : der(0x82, name),
    );
    const cert = this.#sign('node', publicKey, '551d11', ...alternatives);
    return [cert, privateKey.export({ type: 'pkcs8', format: 'pem' }) as string, this.ca];
  }

  #sign(subject: string, key: KeyObject, extension: string, ...values: Buffer[]) {
    const signed = sequence(
      der(0xa0, der(2, Buffer.of(2))),
      der(2, Buffer.of(1), randomBytes(8)),
      ECDSA_SHA256,
      nameOf(this.#name),
      sequence(der(0x17, '200101000000Z'), der(0x18, '99991231235959Z')),
      nameOf(subject),
      key.export({ type: 'spki', format: 'der' }),
      der(0xa3, sequence(sequence(oid(extension), der(4, sequence(...values))))),
    );
    const whole = sequence(
      signed,
      ECDSA_SHA256,
      der(3, Buffer.of(0), sign('sha256', signed, this.#keys.privateKey)),
    );
    const lines = whole.toString('base64').replace(/.{1,64}/g, '$&\n');
    return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
  }
}

export function writeFiles(folder: string, names: readonly string[], texts: string[]) {
  mkdirSync(folder, { recursive: true });
  names.forEach((name, index) => writeFileSync(join(folder, name), texts[index]!));
  return folder;
}
