// How a node is recognised over TLS, by its peers and by the operator, from the cluster's own certificate.

import { X509Certificate } from 'node:crypto';
import { checkServerIdentity, type ConnectionOptions, createSecureContext, rootCertificates } from 'node:tls';

/**
 * `ca` need not be a root: cert-manager gives the intermediate that issued the certificate, or for a public authority
 * nothing. Without it, the certificate's own chain and the public roots stand in.
 */
export function trustOf(cert: string, ca = ''): ConnectionOptions {
  const own = new X509Certificate(cert);
  const ownNames = own.subjectAltName?.split(', ') ?? [];
  return {
    secureContext: createSecureContext({
      ca: ca.trim() ? ca : [cert, ...rootCertificates],
      allowPartialTrustChain: true,
    }),
    // Nodes share one certificate, which need not list every pod. So accept a peer that has our certificate or one
    // of its names. A certificate that the same authority gave to another service has neither.
    checkServerIdentity: (host, peer) =>
      peer.fingerprint256 === own.fingerprint256 ||
      peer.subjectaltname?.split(', ').some((name) => ownNames.includes(name))
        ? undefined
        : checkServerIdentity(host, peer),
  };
}
