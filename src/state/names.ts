import * as v from 'valibot';
import { PaasError } from '../lib/errors.ts';
import { withoutLogin } from '../lib/text/logins.ts';

const APP_NAME = /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/;

export const AppName = v.pipe(v.string(), v.regex(APP_NAME));
export const Count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const Port = v.pipe(Count, v.minValue(1), v.maxValue(65535));
export const Slot = v.picklist(['a', 'b']);
export const Variables = v.record(v.string(), v.string());

export type Slot = v.InferOutput<typeof Slot>;
export type Variables = Record<string, string>;

export const ADDON_NAMES = ['postgres', 'redis', 'mysql'] as const;

export type AddonName = (typeof ADDON_NAMES)[number];

/** A preview is the app PARENT--LABEL. No other app's name has two hyphens in a row. */
export const PREVIEW_SEPARATOR = '--';

export function parentOf(name: string): string | undefined {
  return name.includes(PREVIEW_SEPARATOR) ? name.split(PREVIEW_SEPARATOR)[0] : undefined;
}

export const isAppName = (name: string): boolean => APP_NAME.test(name);

export function assertAppName(name: string): void {
  if (isAppName(name)) return;
  throw new PaasError(
    `${JSON.stringify(withoutLogin(name))} is not a valid app name`,
    'A name becomes part of a domain: use up to 63 lower-case letters, digits and inner hyphens.',
  );
}

/** Names that cannot be keys of a plain object. */
export function isReservedKey(name: string): boolean {
  return name in Object.prototype || name === 'prototype';
}

export const Protocol = v.picklist(['tcp', 'udp']);
export type Protocol = v.InferOutput<typeof Protocol>;

/** A folder in the store of toolchains. */
export const ToolchainName = v.pipe(v.string(), v.regex(/^\.?[a-z][\w.-]*$/));
