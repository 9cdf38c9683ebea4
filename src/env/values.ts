import { isIP } from 'node:net';
import { posix } from 'node:path';
import { domainToASCII } from 'node:url';
import { Expected } from '../lib/errors.ts';
import { isImageReference } from '../lib/text/image-reference.ts';
import { isAppName } from '../state/names.ts';

export type Parser<T> = (text: string) => T;

export const text: Parser<string> = (value) => value;

export function matching(pattern: RegExp, expected: string): Parser<string> {
  return (value) => {
    if (!pattern.test(value)) throw new Expected(expected);
    return value;
  };
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Parser<Choice> {
  return (value) => {
    const choice = choices.find((candidate) => candidate === value.toLowerCase());
    if (!choice) throw new Expected(`one of ${choices.join(', ')}`);
    return choice;
  };
}

export function listOf<T>(item: Parser<T>): Parser<T[]> {
  return (value) =>
    value
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(item);
}

export const appName: Parser<string> = (value) => {
  if (!isAppName(value.toLowerCase())) throw new Expected('names of apps, such as shop,blog');
  return value.toLowerCase();
};

export const flag: Parser<boolean> = (value) => {
  if (/^(1|true|yes|y|on|enabled)$/i.test(value)) return true;
  if (/^(0|false|no|n|off|disabled)$/i.test(value)) return false;
  throw new Expected('true or false');
};

export function integer(min: number, max: number): Parser<number> {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= min && Number(value) <= max) return Number(value);
    throw new Expected(`a whole number from ${min} to ${max}`);
  };
}

const SECONDS: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 86400, w: 604800 };

const TIME = /^(\d{1,9}(?:\.\d+)?) ?([smhdw]?)$/;

export const seconds: Parser<number> = (value) => {
  const [, amount, unit = ''] = TIME.exec(value) ?? [];
  if (!amount) throw new Expected('a time such as 30, 30s, 5m, 2h or 7d');
  return Number(amount) * (SECONDS[unit] ?? 1);
};

/** piku passes over a value that it cannot read, and releases that were stored with one must open. */
export const secondsIfAny: Parser<number | undefined> = (value) =>
  TIME.test(value) ? seconds(value) : undefined;

export const webUrl: Parser<string> = (value) => {
  if (!/^https?:\/\/\S+$/i.test(value) || !URL.canParse(value))
    throw new Expected('a URL that starts with https:// or http://');
  return value;
};

const bareAddress = (written: string): string =>
  written === 'localhost' ? '127.0.0.1' : written.replace(/^\[(.*)\]$/, '$1');

export const ipAddress: Parser<string> = (value) => {
  const address = bareAddress(value);
  if (!isIP(address) || address.includes('%')) throw new Expected('an IP address');
  return address;
};

/** An address is the network that holds it alone. */
export const network: Parser<string> = (value) => {
  const [, written = '', bits] = /^([^/%]*)(?:\/(\d{1,3}))?$/.exec(value) ?? [];
  const address = bareAddress(written).toLowerCase();
  const size = isIP(address) === 6 ? 128 : 32;
  if (!isIP(address) || Number(bits) > size)
    throw new Expected('addresses or networks, such as 127.0.0.1,10.0.0.0/8');
  return `${bits === undefined ? address : networkStart(address, Number(bits))}/${Number(bits ?? size)}`;
};

/** `ip address` shows 10.0.0.5/8, of which nginx would warn at every reload. */
function networkStart(address: string, bits: number): string {
  const masked = (parts: number[], width: number): number[] =>
    parts.map((part, at) => part & -(1 << Math.min(Math.max((at + 1) * width - bits, 0), width)));
  if (isIP(address) === 4) return masked(address.split('.').map(Number), 8).join('.');
  const [head = [], tail = []] = ipAddressOf(6)(address)
    .split('::')
    .map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return ipAddressOf(6)(
    masked(
      groups.map((group) => parseInt(group, 16)),
      16,
    )
      .map((group) => group.toString(16))
      .join(':'),
  );
}

/** A path inside the repo, without `./` or a closing slash; the top is the empty string. */
export const relativePath: Parser<string> = (value) => {
  const path = posix.normalize(`./${value}`).replace(/\/$/, '');
  if (path.split('/').includes('..') || /\p{Cc}/u.test(path)) throw new Expected('a path inside the app');
  return path === '.' ? '' : path;
};

/** One part of a path or URL. */
const NAME = String.raw`[\p{L}\p{M}\p{N}._~@+-]+`;

export const PERSISTED_PATH = new RegExp(String.raw`^(?!.*(^|\/)\.\.?(\/|$))${NAME}(\/${NAME})*\/?$`, 'u');

/** A closing slash is kept: it says that a path which is not there yet is a folder. */
export const persistedPath: Parser<string> = (value) => {
  const path = value.replace(/^(\.\/)+/, '').replace(/\/{2,}/g, '/');
  if (!PERSISTED_PATH.test(path))
    throw new Expected(
      'paths within the app, of letters, digits and . _ ~ @ + -, such as storage,public/uploads',
    );
  if (/^(Procfile|ENV)$|(^|\/)(\.git|node_modules)(\/|$)/.test(path))
    throw new Expected('free of Procfile, ENV, .git and node_modules, which every build makes anew');
  return path;
};

export const HOST_NAME = /^(?=.{1,253}$)(\*\.)?\w([\w-]{0,61}\w)?(\.\w([\w-]{0,61}\w)?)*$/;

export const hostName: Parser<string> = (value) => {
  const wildcard = value.startsWith('*.') ? '*.' : '';
  const name = value.slice(wildcard.length).replace(/\.$/, '');
  const ascii = wildcard + (/[\s/:?#%\\]/.test(name) ? '' : domainToASCII(name));
  if (!HOST_NAME.test(ascii)) throw new Expected('host names such as example.com or *.example.com');
  return ascii;
};

export const MAX_PER_TYPE = 64;

export const serviceCounts: Parser<Record<string, number>> = (value) => {
  const pairs = listOf(text)(value).map((word) => {
    const [, type, count] = /^([\w-]+)[=:](\d+)$/.exec(word) ?? [];
    if (!type || Number(count) > MAX_PER_TYPE)
      throw new Expected(`TYPE=COUNT, such as web=2, with counts up to ${MAX_PER_TYPE}`);
    return [type, Number(count)] as const;
  });
  return Object.fromEntries(pairs);
};

/** piku counts an app server under its own name. */
export const counts: Parser<Record<string, number>> = (value) =>
  Object.fromEntries(
    Object.entries(serviceCounts(value)).map(([type, count]) => [
      /^(r?wsgi|php)$/.test(type) ? 'web' : type,
      count,
    ]),
  );

export const URL_PREFIX = new RegExp(String.raw`^(\/(?!\.\.?(\/|$))${NAME})*$`, 'u');
/** nginx has no way to quote `$`, so such names cannot be served. */
export const SERVABLE_PATH = /^[^\p{Cc}$"\\]*$/u;
export const DOT_NAME = new RegExp(String.raw`^\.${NAME}$`, 'u');
/** How a parser writes `$DATA_ROOT`, whose value it does not know. */
export const DATA_ROOT_MARK = '/DATA_ROOT';

// The look-behind keeps a long run of slashes from being scanned once for each.
export const withoutClosingSlashes = (path: string): string => path.replace(/(?<!\/)\/+$/, '');

/** Without a closing slash; the top is the empty string. */
export const urlPrefix: Parser<string> = (value) => {
  const prefix = withoutClosingSlashes(`/${value.replace(/^\//, '')}`);
  if (!URL_PREFIX.test(prefix))
    throw new Expected('URL paths such as /v1, of letters, digits and . _ ~ @ + -');
  return prefix;
};

const MAX_NAMES = 100;

/** Names, each with an optional path. As in nginx, `.example.com` is the name and all below it. */
export const mounts: Parser<{ host: string; path: string }[]> = (value) => {
  const found = listOf(text)(value).flatMap((word) => {
    const [name = '', ...rest] = word.split('/');
    const hosts = name.startsWith('.') ? [name.slice(1), `*${name}`] : [name];
    return hosts.map((host) => ({ host: hostName(host), path: urlPrefix(rest.join('/')) }));
  });
  if (
    found.some(
      ({ host, path }) => host === 'paas.invalid' || `${path}/`.startsWith('/.well-known/acme-challenge/'),
    )
  ) {
    throw new Expected('free of the name and the path that paas itself answers');
  }
  if (found.length > MAX_NAMES) throw new Expected(`at most ${MAX_NAMES} names`);
  return found;
};

export const wholeNames: Parser<string[]> = (value) => {
  if (/\/[^\s,]/.test(value)) throw new Expected('names without a scheme or a path, such as www.example.com');
  return [...new Set(mounts(value).map(({ host }) => host))];
};

export const bytes: Parser<number> = (value) => {
  const [, amount, unit = ''] = /^(\d{1,12}(?:\.\d+)?) ?([kmg]?)i?b?$/.exec(value.toLowerCase()) ?? [];
  const size = Math.round(Number(amount) * 1024 ** ' kmg'.indexOf(unit || ' '));
  if (!Number.isSafeInteger(size)) throw new Expected('a size such as 512k, 100m or 2g');
  return size;
};

export function ipAddressOf(version: 4 | 6): Parser<string> {
  return (value) => {
    const address = ipAddress(value);
    if (isIP(address) !== version) throw new Expected(`an IPv${version} address`);
    // In the short form that nginx compares with.
    return version === 6 ? new URL(`http://[${address}]`).hostname.slice(1, -1) : address;
  };
}

const ACME_DIRECTORIES: Record<string, string> = {
  letsencrypt: 'https://acme-v02.api.letsencrypt.org/directory',
  letsencrypt_test: 'https://acme-staging-v02.api.letsencrypt.org/directory',
};

/** A URL, or one of the names that piku passes to acme.sh. */
export const acmeDirectory: Parser<string> = (value) => {
  const named = new Map(Object.entries(ACME_DIRECTORIES)).get(value.toLowerCase().replace('.org', ''));
  return (
    named ??
    matching(
      /^https:\/\/\S+$/,
      'letsencrypt.org, letsencrypt.org_test, or the https URL of an ACME directory',
    )(value)
  );
};

export const EVERY_TYPE = '*';

/** `512m`, `web=1g`, or both between commas. */
export function perType(amount: Parser<number>): Parser<Record<string, number>> {
  return (value) =>
    Object.fromEntries(
      value.split(',').map((part) => {
        const [, type = EVERY_TYPE, text = ''] = /^(?:([\w-]+)\s*=\s*)?(.*)$/s.exec(part.trim()) ?? [];
        return [type, amount(text)];
      }),
    );
}

/** A bare number would be bytes, which nobody means. */
export const memorySize: Parser<number> = (value) => {
  if (bytes(value) < 1024 ** 2) throw new Expected('a size of at least 1m');
  return bytes(value);
};

/** `50%` of one core, or `0.5` cores. */
export const cpuPercent: Parser<number> = (value) => {
  const [, amount, sign] = /^(\d{1,5}(?:\.\d+)?)(%?)$/.exec(value) ?? [];
  const percent = Math.round(Number(amount) * (sign ? 1 : 100));
  if (!(percent >= 1))
    throw new Expected('a share of one core such as 50%, or a number of cores such as 1.5');
  return percent;
};

export const imageReference: Parser<string> = (value) => {
  if (!isImageReference(value)) throw new Expected('an image such as debian:12-slim');
  return value;
};

/** The type's own, or else the one for every type. */
export const limitFor = (type: string, limits: Record<string, number> = {}): number | undefined =>
  Object.hasOwn(limits, type) ? limits[type] : limits[EVERY_TYPE];
