import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import {
  type Endpoint,
  SSHD_CONFIG,
  SSHD_DROP_INS,
  type SshdSettings,
} from '../../host/ssh/sshd-settings.ts';
import { ACCOUNT } from '../../host/supervisor/systemd/names.ts';
import { tryExec } from '../../lib/system/exec.ts';
import { listFolder, readIfPresent } from '../../lib/system/files.ts';

const KEYWORDS = `allowusers allowgroups denyusers denygroups pubkeyauthentication authenticationmethods
  authorizedkeysfile forcecommand chrootdirectory pubkeyacceptedalgorithms`.split(/\s+/);

export async function describeSshd(): Promise<SshdSettings> {
  // Its unit makes this folder, and under ssh.socket has not run yet.
  mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
  const { status, stdout, stderr } = await tryExec([
    'sshd',
    '-T',
    '-C',
    `user=${ACCOUNT},host=localhost,addr=127.0.0.1`,
  ]);
  // OpenSSH 10.4 and later print the keywords in mixed case.
  const wordsOf = (keyword: string): string[] =>
    [...stdout.toString().matchAll(new RegExp(`^${keyword} (.*)`, 'gim'))].flatMap(([, words = '']) =>
      words.split(' '),
    );
  const lines = writtenLines();
  const placeOf = (keyword: string): string =>
    lines.find(({ text }) => new RegExp(`^\\s*${keyword}\\b`, 'i').test(text))?.place ?? SSHD_CONFIG;
  const listening = (await socketAddresses()) ?? wordsOf('listenaddress');
  return {
    endpoints: (listening.length > 0 ? listening : ['22']).map(toEndpoint),
    settings: Object.fromEntries(
      KEYWORDS.map((keyword) => [keyword, { words: wordsOf(keyword), place: placeOf(keyword) }]),
    ),
    dependsOnAddress: lines.some(({ text }) => /^\s*match\b.*\b((local)?address|host)\b/i.test(text)),
    complaint: status === 0 ? null : stderr,
  };
}

function writtenLines(): { text: string; place: string }[] {
  const dropIns = listFolder(SSHD_DROP_INS).filter((name) => name.endsWith('.conf'));
  return [...dropIns.map((name) => join(SSHD_DROP_INS, name)), SSHD_CONFIG].flatMap((file) =>
    (readIfPresent(file) ?? '')
      .split('\n')
      .map((text, index) => ({ text, place: `${file}, line ${index + 1}` })),
  );
}

/** Where systemd listens for sshd, sshd's own Port counts for nothing. */
async function socketAddresses(): Promise<string[] | undefined> {
  const shown = (
    await tryExec(['systemctl', 'show', '-p', 'ActiveState,Listen', 'ssh.socket'])
  ).stdout.toString();
  if (!shown.includes('ActiveState=active')) return undefined;
  return [...shown.matchAll(/^Listen=(\S*:\d+) /gm)].map(([, address = '']) => address);
}

function toEndpoint(written: string): Endpoint {
  const [, address = '', port] = /^(?:\[?(.*?)\]?:)?(\d+)$/.exec(written) ?? [];
  return {
    address: { '': '127.0.0.1', '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? address,
    port: Number(port) || 22,
  };
}
