import { fsck } from '../../node/fsck/fsck.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { counted } from '../terminal/format.js';
import { jsonLines, print } from '../terminal/output.js';

export async function checkVolume(
  volume: string,
  { repair = false, output }: OutputFlags & { repair?: boolean },
): Promise<void> {
  const report = await fsck(volume, { repair });
  const { checked, findings, omittedFindings, unrecovered } = report;
  const repaired = findings.filter((finding) => finding.repaired).length;
  const left = findings.length - repaired + omittedFindings;
  if (left > 0) process.exitCode = 1;
  if (output) return print(...jsonLines(report));

  const problems = counted(left + repaired, 'problem');
  const verdict =
    left + repaired === 0 ? 'no problems' : repair ? `${problems}, ${repaired} repaired` : problems;
  return print(
    ...findings.map(({ path, problem, repaired }) => `${path}: ${problem}${repaired ? ' (repaired)' : ''}`),
    ...(omittedFindings > 0 ? [`and ${omittedFindings} more`] : []),
    ...unrecovered,
    `Checked ${counted(checked.rows, 'row')} and ${counted(checked.blobs, 'blob')}: ${verdict}.`,
    ...(left > 0 && !repair ? ['Nothing was changed. With --repair, what can be rebuilt is.'] : []),
  );
}
