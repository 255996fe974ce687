// The objects of the restore rows. A folder is `good`, or `spoiled`: nine in ten overwritten, and the tenth deleted.

export function nameOf(prefix, number) {
  return `${prefix}${String(number).padStart(7, '0')}.txt`;
}

/** Undefined for an object that is deleted. */
export function contentOf(prefix, number, state) {
  return state === 'spoiled' && number % 10 === 9 ? undefined : `${state} ${nameOf(prefix, number)}`;
}
