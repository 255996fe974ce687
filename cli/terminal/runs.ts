// What is upcoming, running and over, as `runs` and `status` tell it.

import type { PastRun, Status, UpcomingRun } from '../../common/resource/status.js';
import { counted, humanDuration, humanSize, localTime, relativeTime, table } from './format.js';

/** `status` shows this many of the upcoming runs, and any later one that has a warning. */
const UPCOMING_IN_STATUS = 5;

export function runsLines(upcoming: UpcomingRun[], history: PastRun[], nowMs: number): string[] {
  if (upcoming.length + history.length === 0) return ['Nothing is upcoming, and nothing has run.'];
  const later = upcoming.map((run) => [run.name, run.kind, localTime(run.at), due(run, nowMs), planOf(run)]);
  const past = history.map((run) => {
    const { name, kind, result = 'running', startedAt, completedAt } = run;
    const endMs = completedAt ? Date.parse(completedAt) : nowMs;
    const times = startedAt
      ? [localTime(startedAt), humanDuration(endMs - Date.parse(startedAt))]
      : ['-', '-'];
    return [name, kind, result, ...times, outcomeOf(run)];
  });
  return [
    ...(later.length > 0 ? table([['UPCOMING', 'KIND', 'AT', 'DUE', 'DETAIL'], ...later]) : []),
    ...(later.length > 0 && past.length > 0 ? [''] : []),
    ...(past.length > 0 ? table([['RUN', 'KIND', 'RESULT', 'STARTED', 'TOOK', 'DETAIL'], ...past]) : []),
  ];
}

export function upcomingLines({ upcoming = [] }: Status, nowMs: number): string[] {
  const shown = upcoming.filter(({ warning }, index) => index < UPCOMING_IN_STATUS || warning);
  const lines = table(shown.map((run) => [run.name, run.kind, due(run, nowMs), planOf(run)]));
  return shown.length < upcoming.length ? [...lines, `and ${upcoming.length - shown.length} more`] : lines;
}

export function runningLines({ history = [] }: Status, nowMs: number): string[] {
  return table(
    history
      .filter(({ result }) => !result)
      .map((run) => [
        run.name,
        run.kind,
        run.startedAt ? `for ${humanDuration(nowMs - Date.parse(run.startedAt))}` : '-',
        outcomeOf(run),
      ]),
  );
}

export function compactionLine(run: PastRun): string {
  const { trashedVersions = 0, trashedBytes = 0, droppedVersions = 0, freedBytes = 0 } = run;
  return `Trashed ${counted(trashedVersions, 'version')} (${humanSize(trashedBytes)}), dropped ${counted(droppedVersions, 'version')} for good, and freed ${humanSize(freedBytes)}.`;
}

function due({ at }: UpcomingRun, nowMs: number): string {
  return relativeTime(Date.parse(at), nowMs);
}

function planOf({ message, warning }: UpcomingRun): string {
  return [message, warning && `Warning: ${warning}`].filter(Boolean).join('. ');
}

function outcomeOf(run: PastRun): string {
  const sized = (count: number, noun: string, bytes?: number): string =>
    counted(count, noun) + (bytes ? ` (${humanSize(bytes)})` : '');
  const trashed = run.kind === 'retention' ? 'expected to trash' : 'trashed';
  const figures = [
    run.trashedVersions !== undefined &&
      `${trashed} ${sized(run.trashedVersions, 'version', run.trashedBytes)}`,
    run.droppedVersions && `dropped ${counted(run.droppedVersions, 'version')}`,
    run.freedBytes !== undefined && `freed ${humanSize(run.freedBytes)}`,
    run.reverted !== undefined && `brought back ${sized(run.reverted, 'name', run.revertedBytes)}`,
    run.deleted && `deleted ${run.deleted}`,
    run.skipped && `skipped ${run.skipped}`,
    run.lost && `lost ${run.lost}`,
  ];
  return [figures.filter(Boolean).join(', '), run.message].filter(Boolean).join('; ');
}
