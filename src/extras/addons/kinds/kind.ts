import type { Host } from '../../../state/host.ts';

/**
 * An add-on is the distribution's server, run for one app as that app's user, with its files beside
 * DATA_ROOT. Its shell functions run in that folder, with PORT, PASSWORD and BUFFER_MB set.
 */
export interface AddonKind {
  variable: string;
  /** For when another add-on of the app has that one. */
  secondVariable: string;
  url(port: number, password: string): string;
  isInstalled(host: Host): boolean;
  debianPackage: string;
  /**
   * Defines `enter` and `log_in`, which come before any other; `prepare`, which readies the files, new or kept, while
   * the server is not running; `serve`; `is_ready`; `is_locked_out`, for a server that only a restart opens to paas;
   * `furnish`, for a server that has just been made; `connect`; `export_dump`; and the functions that `dumps` and `loads` name.
   */
  script: string;
  /** By part of a backup, the function that prints it. Given an argument, it compresses nothing. */
  dumps: Record<string, string>;
  loads: LoadStep[];
}

/** Reads a part from stdin, if the archive has it. What it prints is shown as a warning. */
export interface LoadStep {
  part: string;
  when: 'stopped' | 'running';
  call: string;
  /** Only for an archive without this part. */
  unless?: string;
}

/** The parts of an archive that is being restored. */
export interface Dumps {
  has(part: string): boolean;
  read(part: string, options: { forTheLastTime: boolean }): AsyncIterable<Buffer>;
}
