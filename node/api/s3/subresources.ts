/** The parameters by which S3 tells its operations apart, whether they are built here or not. */
export const SUBRESOURCES: ReadonlySet<string> = new Set(
  `abac accelerate acl analytics annotation attributes cors delete encryption intelligent-tiering inventory legal-hold
  lifecycle location logging metadataConfiguration metadataTable metrics notification object-lock ownershipControls
  partNumber policy policyStatus publicAccessBlock renameObject replication requestPayment restore retention select
  select-type session tagging torrent uploadId uploads versionId versioning versions website`.split(/\s+/),
);
