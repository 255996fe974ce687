/** Something that a person wrote is wrong, and nothing was changed. The message says how to put it right. */
export class InputError extends Error {
  override readonly name = 'InputError';
  readonly exitCode = 2;
}
