import manifest from '../../../package.json';

export const VERSION = manifest.version;

/** That of a server whose settings name none. */
export const FIRST_VERSION = '0.1.0';

/** How the client tells its version. Debian's and Ubuntu's sshd let only such names through. */
export const VERSION_VARIABLE = 'LC_PAAS_VERSION';

export const compareVersions = (one: string, other: string): number =>
  one.localeCompare(other, 'en', { numeric: true });

export const majorOf = (version: string): number => parseInt(version.replace(/^v/, ''));
