import type { Host } from '../state/host.ts';

/**
 * An add-on is the distribution's server, run for one app as that app's user, with its files beside
 * DATA_ROOT. The scripts run in that folder, with PORT and PASSWORD set.
 */
export interface AddonKind {
  variable: string;
  url(port: number, password: string): string;
  isInstalled(host: Host): boolean;
  debianPackage: string;
  /** Shell text that comes before each script. */
  preamble: string;
  /** Readies the files, new or kept, while the server is not running. */
  prepare: string;
  serve: string;
  isReady: string;
  /** The scripts that write its parts of a backup. They compress nothing if UNCOMPRESSED is set. */
  dumps: Record<string, string>;
  loads: LoadStep[];
}

/** Reads a part from stdin, if the archive has it. What it prints is shown as a warning. */
export interface LoadStep {
  part: string;
  when: 'stopped' | 'running';
  script: string;
  /** Only for an archive without this part. */
  unless?: string;
}

/** The parts of an archive that is being restored. */
export interface Dumps {
  has(part: string): boolean;
  read(part: string, options: { forTheLastTime: boolean }): AsyncIterable<Buffer>;
}
