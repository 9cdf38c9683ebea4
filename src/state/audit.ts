import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent } from '../lib/system/files.ts';
import { endsWithinLine, rotateIfLarge } from '../lib/system/log-tail.ts';
import { withoutLogin } from '../lib/text/logins.ts';
import type { Host } from './host.ts';
import { FORMAT } from './store.ts';

const MAX_BYTES = 2 * 1024 * 1024;
const FILES = 3;

export interface AuditEntry {
  time: string;
  key: string;
  command: string;
  app: string | null;
  /** Never a value: only names and counts. */
  detail: string;
  /** `started` if it still runs, or was killed. */
  outcome: 'started' | 'ok' | 'failed' | 'denied';
}

const auditFile = (host: Host): string => join(host.paths.account, 'audit.log');

/** An address with a password may be typed in the place of any argument. */
export const withoutLogins = (detail: string): string => detail.split(' ').map(withoutLogin).join(' ');

/** Records the start at once, and returns the function that records the end, with `entry` as it is then. */
export function audit(
  host: Host,
  entry: Omit<AuditEntry, 'time' | 'outcome'>,
): (outcome: AuditEntry['outcome']) => void {
  const time = new Date().toISOString();
  const append = (outcome: AuditEntry['outcome']): void => {
    try {
      rotateIfLarge(auditFile(host), MAX_BYTES, FILES);
      const line = {
        format: FORMAT,
        pid: process.pid,
        time,
        ...entry,
        detail: withoutLogins(entry.detail).slice(0, 500),
        outcome,
      };
      const text = `${endsWithinLine(auditFile(host)) ? '\n' : ''}${JSON.stringify(line)}\n`;
      appendFileSync(auditFile(host), text, { mode: 0o600, flush: outcome !== 'started' });
    } catch {
      // On a full disk, the commands that make room must still work.
    }
  };
  append('started');
  return append;
}

/** Oldest first. */
export function readAudit(host: Host): AuditEntry[] {
  const entries = new Map<string, AuditEntry>();
  for (const suffix of ['.2', '.1', '']) {
    for (const line of (readIfPresent(auditFile(host) + suffix) ?? '').split('\n')) {
      try {
        const { pid, time, key, command, app, detail, outcome } = JSON.parse(line) as AuditEntry & {
          pid: number;
        };
        entries.set(`${pid} ${time} ${app}`, {
          time,
          key,
          command,
          app,
          detail: withoutLogins(detail),
          outcome,
        });
      } catch {
        // A line that a power cut left unfinished.
      }
    }
  }
  return [...entries.values()];
}
