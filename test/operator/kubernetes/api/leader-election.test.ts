import { expect, it } from 'vitest';
import { claimLease } from '../../../../operator/kubernetes/api/leader-election.js';

const now = new Date('2030-01-01T00:00:00Z');
const heldBy = (holderIdentity, renewTime = '2000-01-01T00:00:00.000000Z') => ({
  metadata: { name: 'lease', resourceVersion: '7' },
  spec: { holderIdentity, leaseDurationSeconds: 15, acquireTime: 'earlier', renewTime, leaseTransitions: 4 },
});

it("another's Lease is left alone until it has been seen unchanged for its duration, however old it says it is", () => {
  expect(claimLease(heldBy('other'), 'me', 14_999, now)).toBeUndefined();
});

it('an unchanged Lease is taken by compare-and-swap, even from a holder whose clock is ahead', () => {
  expect(claimLease(heldBy('other', '2040-01-01T00:00:00.000000Z'), 'me', 15_000, now)).toMatchObject({
    metadata: { resourceVersion: '7' },
    spec: { holderIdentity: 'me', acquireTime: '2030-01-01T00:00:00.000000Z', leaseTransitions: 5 },
  });
});

it('a released Lease is taken at once', () => {
  expect(claimLease(heldBy(''), 'me', 0, now).spec.holderIdentity).toBe('me');
});

it('a renewal is no transition', () => {
  expect(claimLease(heldBy('me'), 'me', 0, now).spec).toMatchObject({
    acquireTime: 'earlier',
    renewTime: '2030-01-01T00:00:00.000000Z',
    leaseTransitions: 4,
  });
});
